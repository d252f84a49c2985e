# Build in a folder that holds the tarball from `npm pack`: docker build -t panarray-job .
FROM node:20-bookworm-slim
WORKDIR /app
COPY panarray-*.tgz ./
RUN npm install --ignore-scripts ./panarray-*.tgz
USER node
ENTRYPOINT ["node_modules/.bin/panarray"]
CMD ["doctor"]
