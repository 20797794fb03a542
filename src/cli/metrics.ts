import { createServer, type Server } from 'node:http';
import type { FtpServer, ServerStats } from '../index';

const METRICS: Record<keyof ServerStats, [name: string, help: string]> = {
  activeConnections: ['active_connections', 'Control connections open now.'],
  activeTransfers: ['active_transfers', 'Transfers and listings running now.'],
  connections: ['connections_total', 'Control connections accepted.'],
  refusedConnections: ['refused_connections_total', 'Control connections refused by a limit.'],
  logins: ['logins_total', 'Successful logins.'],
  failedLogins: ['failed_logins_total', 'Refused logins.'],
  uploads: ['uploads_total', 'Uploads completed.'],
  failedUploads: ['failed_uploads_total', 'Uploads that failed.'],
  downloads: ['downloads_total', 'Downloads completed.'],
  failedDownloads: ['failed_downloads_total', 'Downloads that failed.'],
  bytesUploaded: ['uploaded_bytes_total', 'Bytes received by uploads that have ended.'],
  bytesDownloaded: ['downloaded_bytes_total', 'Bytes sent by downloads that have ended.'],
  errors: ['errors_total', 'Errors of connections, storage and the application.'],
  queueWaiting: ['queue_waiting', 'Uploads in the queue whose hooks have yet to succeed.'],
  queueFailed: ['queue_failed', "Uploads in the queue's folder failed/."],
  queueOldestAge: ['queue_oldest_age_seconds', 'How long the oldest upload in the queue has been waiting.'],
};

/** `/healthz` fails once the FTP server has stopped listening, so that a load balancer stops sending clients. */
export function createMetricsServer(ftp: FtpServer): Server {
  return createServer((request, response) => {
    const path = request.url?.split('?', 1)[0];
    response.setHeader('Content-Type', 'text/plain; version=0.0.4; charset=utf-8');
    if (path === '/metrics') response.end(toPrometheus(ftp.stats()));
    else if (path !== '/healthz') response.writeHead(404).end('Try /healthz or /metrics\n');
    else if (ftp.server.listening) response.end('ok\n');
    else response.writeHead(503).end('draining\n');
  });
}

function toPrometheus(stats: ServerStats): string {
  const sections = Object.entries(METRICS).map(([key, [name, help]]) => {
    const value = stats[key as keyof ServerStats];
    if (value === undefined) return '';
    const type = name.endsWith('_total') ? 'counter' : 'gauge';
    return `# HELP ftpd_${name} ${help}\n# TYPE ftpd_${name} ${type}\nftpd_${name} ${name.endsWith('_seconds') ? value / 1000 : value}\n`;
  });
  return sections.join('');
}
