// A task for the compute threads, each of whose units waits until all have begun.
export const meetingTask = {
  module: '../test/support/meeting-task.js',
  name: 'meetingTask',
  prepare:
    ({ arrived, threads }) =>
    () => {
      Atomics.add(arrived, 0, 1);
      Atomics.notify(arrived, 0);
      for (let count; (count = Atomics.load(arrived, 0)) < threads;)
        if (Atomics.wait(arrived, 0, count, 20_000) === 'timed-out') throw new Error(`Only ${count} threads came`);
    },
};
