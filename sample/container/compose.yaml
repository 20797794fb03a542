# Set FTPD_PASV_HOST and FTPD_PASSWORD in a file named .env beside this one, and run: docker compose up --build
services:
  ftpd:
    build:
      context: ../..
      dockerfile: sample/container/Dockerfile
      args:
        # For FTPD_STORAGE: '@aws-sdk/client-s3', '@azure/storage-blob' or '@google-cloud/storage'.
        SDK: ''
    environment:
      FTPD_USER: user
      FTPD_PASSWORD: ${FTPD_PASSWORD:?choose a password}
      # The server sees only the container's own address, which no client can reach.
      FTPD_PASV_HOST: ${FTPD_PASV_HOST:?give the address at which clients reach this machine}
      FTPD_PASV_RANGE: 30000-30009
      FTPD_TLS_SELF_SIGNED: 'true'
      FTPD_SFTP_PORT: '2222'
      # Put your own command here, or FTPD_WEBHOOK. With neither, remove the queue too. Compose reads $$ as $.
      FTPD_ON_UPLOAD: echo "Received $$FTPD_UPLOAD_PATH"
      FTPD_QUEUE: /data/queue
      FTPD_GRACE: '25'
    ports:
      - '21:2121'
      - '2222:2222'
      # All of FTPD_PASV_RANGE, under the same numbers, because the server tells clients which one to dial.
      - '30000-30009:30000-30009'
    volumes:
      - data:/data
    # Longer than FTPD_GRACE. The default of 10 seconds would kill transfers that are about to finish.
    stop_grace_period: 35s
    # Collects the processes that a hook leaves behind.
    init: true
    restart: unless-stopped

volumes:
  data:
