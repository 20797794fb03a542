# The ftpd command. Build it from the root of the repository:
#   docker build -f sample/container/Dockerfile -t ftpd .

# Any image with Node 20 or later, npm and a shell.
ARG BASE=docker.io/library/node:24-slim

FROM ${BASE} AS build
WORKDIR /source
COPY package.json package-lock.json tsconfig.json LICENSE ./
COPY scripts scripts
COPY src src
RUN npm ci --ignore-scripts && npm pack && rm -r node_modules
# The package that FTPD_STORAGE needs: @aws-sdk/client-s3, @azure/storage-blob or @google-cloud/storage.
ARG SDK=
RUN npm install --prefix /opt/ftpd --ignore-scripts --omit-lockfile-registry-resolved ./ftpd-*.tgz ssh2@1 ${SDK}

FROM ${BASE}
COPY --from=build /opt/ftpd /opt/ftpd
# One volume for all three, because the queue makes hard links to the files, and those do not cross mounts.
RUN mkdir -p /data/files && mkdir -m 700 /data/queue /data/keys && chown -R 1000:1000 /data
VOLUME /data
# The command serves its working folder. FTPD_FOLDER would do too, but FTPD_STORAGE cannot be set beside it.
WORKDIR /data/files
USER 1000:1000
# The passive ports lie below those that Linux gives to outgoing connections, so they are free to be published.
ENV PATH=/opt/ftpd/node_modules/.bin:${PATH} \
  STATE_DIRECTORY=/data/keys \
  FTPD_HOST=0.0.0.0 \
  FTPD_PASV_RANGE=30000-30009 \
  FTPD_METRICS_HOST=127.0.0.1 \
  FTPD_METRICS_PORT=9121
EXPOSE 2121 2222 30000-30009
HEALTHCHECK --interval=15s --timeout=5s --start-period=15s \
  CMD cd / && node -e "fetch('http://127.0.0.1:${FTPD_METRICS_PORT}/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"
# With no shell or npm in between, the server itself gets SIGTERM.
ENTRYPOINT ["ftpd"]
