// wire BITS_A_SECOND DELAY_SECONDS: holds each packet of netfilter's queue 0 until such a link would have delivered it.
// It needs no netem module, copies no packet, and wakes once a delay, where tc's limiters set a timer for each packet.
// So under load, packets come in bursts and up to two delays late. A line on standard input sets another rate.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nfnetlink_queue.h>
#include <linux/netlink.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MOST = 1 << 16, PEEK_BYTES = 1, BATCH = 64, PACKET_BYTES = 1 << 18 };
static struct { uint32_t id; double due; } held[MOST];
static int queue;

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

// Sends a message with one or two attributes of the same size.
static void tell(int type, int size, int first, const void *value, int second) {
  struct { struct nlmsghdr head; struct nfgenmsg family; char attributes[64]; } m = {
      {NLMSG_LENGTH(sizeof m.family), NFNL_SUBSYS_QUEUE << 8 | type, NLM_F_REQUEST}};
  for (int name = first; name; name = name == first ? second : 0) {
    struct nlattr *attribute = (void *)((char *)&m + m.head.nlmsg_len);
    *attribute = (struct nlattr){NLA_HDRLEN + size, name};
    memcpy(attribute + 1, value, size);
    m.head.nlmsg_len += NLA_ALIGN(attribute->nla_len);
  }
  if (send(queue, &m, m.head.nlmsg_len, 0) < 0) perror("wire"), exit(1);
}

static uint32_t field(struct nlmsghdr *head, int name) {
  for (int at = NLMSG_LENGTH(sizeof(struct nfgenmsg)); at < (int)head->nlmsg_len;) {
    struct nlattr *attribute = (void *)((char *)head + at);
    if ((attribute->nla_type & NLA_TYPE_MASK) == name) return ntohl(*(uint32_t *)(attribute + 1));
    at += NLA_ALIGN(attribute->nla_len);
  }
  return 0;
}

// A network card takes packets of many segments off the processor's hands. This is the nearest that veth comes to it.
static void allow_large_packets(void) {
  enum { GSO_IPV4_MAX_SIZE = 63 };
  struct { struct nlmsghdr head; struct ifinfomsg device; struct nlattr name; uint32_t bytes; } m = {
      {sizeof m, RTM_SETLINK, NLM_F_REQUEST}, {.ifi_index = if_nametoindex("eth0")}, {8, GSO_IPV4_MAX_SIZE}, PACKET_BYTES};
  send(socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE), &m, sizeof m, 0);
}

int main(int count, char **words) {
  double byte_seconds = 8 / atof(words[1]), delay = atof(words[2]), free_at = 0;
  queue = socket(AF_NETLINK, SOCK_RAW, NETLINK_NETFILTER);
  setsockopt(queue, SOL_SOCKET, SO_RCVBUFFORCE, &(int){1 << 26}, sizeof(int));
  sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){1});
  tell(NFQNL_MSG_CONFIG, 4, NFQA_CFG_CMD, &(struct nfqnl_msg_config_cmd){NFQNL_CFG_CMD_BIND}, 0);
  tell(NFQNL_MSG_CONFIG, 5, NFQA_CFG_PARAMS, &(struct nfqnl_msg_config_params){htonl(PEEK_BYTES), NFQNL_COPY_PACKET}, 0);
  tell(NFQNL_MSG_CONFIG, 4, NFQA_CFG_QUEUE_MAXLEN, &(uint32_t){htonl(MOST - 1)}, 0);
  tell(NFQNL_MSG_CONFIG, 4, NFQA_CFG_FLAGS, &(uint32_t){htonl(NFQA_CFG_F_GSO)}, NFQA_CFG_MASK);
  allow_large_packets();
  setbuf(stdin, NULL);
  puts("ready"), fflush(stdout);

  static _Alignas(8) char buffers[BATCH][512];
  struct iovec places[BATCH];
  struct mmsghdr messages[BATCH];
  for (int i = 0; i < BATCH; i++)
    places[i] = (struct iovec){buffers[i], sizeof *buffers}, messages[i] = (struct mmsghdr){{.msg_iov = places + i, .msg_iovlen = 1}};
  for (size_t first = 0, end = 0;;) {
    struct pollfd inputs[] = {{queue, POLLIN}, {STDIN_FILENO, POLLIN}};
    if (first == end) poll(inputs, 2, -1);
    else nanosleep(&(struct timespec){0, 1e9 * delay}, NULL);
    if (inputs[1].revents) {
      char line[64];
      if (!fgets(line, sizeof line, stdin)) return 0;
      byte_seconds = 8 / atof(line);
    }
    double time = now();
    for (int got = BATCH; got == BATCH;) {
      got = recvmmsg(queue, messages, BATCH, MSG_DONTWAIT, NULL);
      for (int i = 0; i < got; i++) {
        struct nlmsghdr *head = (void *)buffers[i];
        if (head->nlmsg_type == NLMSG_ERROR) fputs("wire: netfilter refused a request\n", stderr), exit(1);
        free_at = (free_at > time ? free_at : time) + field(head, NFQA_CAP_LEN) * byte_seconds;
        held[end % MOST].id = field(head, NFQA_PACKET_HDR);
        held[end++ % MOST].due = free_at + delay;
      }
    }
    size_t before = first;
    while (first < end && held[first % MOST].due <= time) first++;
    if (first == before) continue;
    struct nfqnl_msg_verdict_hdr verdict = {htonl(NF_ACCEPT), htonl(held[(first - 1) % MOST].id)};
    tell(NFQNL_MSG_VERDICT_BATCH, sizeof verdict, NFQA_VERDICT_HDR, &verdict, 0);
  }
}
