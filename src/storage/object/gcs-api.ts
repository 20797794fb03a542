// The JSON API of Cloud Storage, with the SDK client's endpoint, credentials and retry settings. The SDK's own file
// methods cannot be cancelled, switch retries off for everyone who shares the client, and after a wrong checksum
// delete by name, which can remove another writer's object.
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { Storage } from '@google-cloud/storage';
import { byteLength } from '../../support/batches';
import { toError } from '../../support/errors';
import { pause } from '../../support/waiting';
import { credentialsFor, type HeaderValues } from './gcs-credentials';

/** The SDK's `IdempotencyStrategy.RetryNever`. */
const RETRY_NEVER = 2;
const RESUME_INCOMPLETE = 308;

export interface GcsRequest {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  url: string;
  query?: Record<string, string | number | undefined>;
  headers?: HeaderValues;
  body?: Buffer[];
}

export interface GcsAnswer<Json> {
  isIncomplete: boolean;
  headers: IncomingMessage['headers'];
  /** Empty if the body was no JSON object. */
  json: Partial<Json>;
}

export class GcsError extends Error {
  override readonly name = 'GcsError';
  readonly reason: string;

  constructor(
    readonly code: number,
    body: string,
  ) {
    const { error } = parse<{ error: { message?: string; errors?: { reason?: string }[] } }>(body);
    super(`${code} ${error?.message ?? body.slice(0, 200)}`.trim());
    this.reason = error?.errors?.[0]?.reason ?? '';
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof GcsError && statuses.includes(error.code);
}

export class GcsApi {
  constructor(private readonly client: Storage) {}

  call<Json>(request: GcsRequest, signal: AbortSignal): Promise<GcsAnswer<Json>> {
    return this.retrying(signal, () => this.callOnce(request, signal));
  }

  async callOnce<Json>(request: GcsRequest, signal: AbortSignal): Promise<GcsAnswer<Json>> {
    const response = await this.send(request, signal);
    const isIncomplete = response.statusCode === RESUME_INCOMPLETE;
    return { isIncomplete, headers: response.headers, json: parse(await text(response)) };
  }

  stream(request: GcsRequest, signal: AbortSignal): Promise<IncomingMessage> {
    return this.retrying(signal, () => this.send(request, signal));
  }

  async retrying<Result>(signal: AbortSignal, attempt: () => Promise<Result>): Promise<Result> {
    const { autoRetry, idempotencyStrategy, retryableErrorFn, ...limits } = this.client.retryOptions;
    const { maxRetries = 0, retryDelayMultiplier = 2, maxRetryDelay = Infinity } = limits;
    const mostRetries = autoRetry && Number(idempotencyStrategy) !== RETRY_NEVER ? maxRetries : 0;
    const isRetryable: ((error: Error) => boolean) | undefined = retryableErrorFn;
    for (let retries = 0; retries < mostRetries; retries++) {
      try {
        return await attempt();
      } catch (error) {
        // The SDK's own errors have the status as their `code`. Version 9 also asks their `config` whether the request
        // is safe to repeat, which all of ours are.
        if (!isRetryable?.(Object.assign(toError(error), { config: { hasPrecondition: true } }))) throw error;
        await pause(1000 * Math.min(retryDelayMultiplier ** retries + Math.random(), maxRetryDelay), signal);
      }
    }
    return attempt();
  }

  private async send({ method, body = [], ...request }: GcsRequest, signal: AbortSignal): Promise<IncomingMessage> {
    const query = defined(request.query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
    const url = query.length > 0 ? `${request.url}?${query.join('&')}` : request.url;
    const own = { ...request.headers, ...(method !== 'GET' && { 'Content-Length': String(byteLength(body)) }) };
    const headers = Object.fromEntries(defined({ ...(await credentialsFor(this.client, url)), ...own }));
    signal.throwIfAborted();

    const outgoing = (url.startsWith('https:') ? https : http).request(url, { method, headers, signal });
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      outgoing.on('error', reject).on('response', resolve);
      for (const piece of body) outgoing.write(piece);
      outgoing.end();
    });
    const { statusCode = 0 } = response;
    if ((statusCode >= 200 && statusCode < 300) || statusCode === RESUME_INCOMPLETE) return response;
    // The store may refuse before it has read the body, whose buffer is about to serve someone else.
    const reason = await text(response).finally(() => outgoing.writableFinished || outgoing.destroy());
    throw new GcsError(statusCode, reason);
  }
}

function defined<Value>(record: Record<string, Value | undefined> = {}): [string, Value][] {
  return Object.entries(record).filter((entry): entry is [string, Value] => entry[1] !== undefined);
}

function parse<Json>(body: string): Partial<Json> {
  try {
    return { ...(JSON.parse(body) as Json) };
  } catch {
    return {};
  }
}
