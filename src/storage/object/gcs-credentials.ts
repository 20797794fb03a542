// The SDK documents no way to get a request's credentials, so each way that is used here has a test that names it.
import type { Storage } from '@google-cloud/storage';
import { hasMethod } from './options';

export type HeaderValues = Record<string, string | undefined>;

/** From version 10 on, Google's authentication library gives a `Headers` object of the fetch API. */
type Credentials = HeaderValues | Iterable<[string, string]> | undefined;

interface Storage9 {
  customEndpoint: boolean;
  useAuthWithCustomEndpoint?: boolean;
  storageTransport: { authClient: { getRequestHeaders(url: string): Promise<Credentials> } };
}

const isBefore9 = (client: unknown): boolean => hasMethod(client, 'makeAuthenticatedRequest');

export function hasCredentials(client: object): boolean {
  const { storageTransport } = client as Partial<Storage9>;
  return isBefore9(client) || hasMethod(storageTransport?.authClient, 'getRequestHeaders');
}

export async function credentialsFor(client: object, url: string): Promise<HeaderValues> {
  const headers = (await (isBefore9(client) ? ask7(client as Storage, url) : ask9(client as Storage9, url))) ?? {};
  return Symbol.iterator in headers ? Object.fromEntries(headers) : headers;
}

function ask7(client: Storage, uri: string): Promise<Credentials> {
  return new Promise((resolve, reject) => {
    const onAuthenticated = (error: Error | null, request?: { headers?: HeaderValues }): void =>
      error ? reject(error) : resolve(request?.headers);
    client.makeAuthenticatedRequest({ uri, headers: {} }, { onAuthenticated });
  });
}

async function ask9(client: Storage9, url: string): Promise<Credentials> {
  if (client.customEndpoint && !client.useAuthWithCustomEndpoint) return undefined;
  return client.storageTransport.authClient.getRequestHeaders(url);
}
