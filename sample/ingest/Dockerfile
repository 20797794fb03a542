# Build from the root of the repository:
#   docker build -f sample/ingest/Dockerfile -t ftpd-ingest .
FROM node:24-slim AS build
WORKDIR /ftpd
COPY package.json package-lock.json tsconfig.json LICENSE ./
COPY scripts scripts
COPY src src
RUN npm ci && npm pack && mkdir /app && mv ftpd-*.tgz /app/ftpd.tgz
WORKDIR /app
COPY sample/ingest/package.json ./
RUN npm install --omit=dev && rm ftpd.tgz
COPY sample/ingest/*.js ./

FROM node:24-slim
WORKDIR /app
COPY --from=build /app ./
ENV HOST=0.0.0.0 QUEUE_FOLDER=/data/queue
RUN mkdir /data && chown 1000 /data
VOLUME /data
USER 1000
EXPOSE 2121 8080 50000-50003
# Not npm start: node itself must get SIGTERM.
CMD ["node", "server.js"]
