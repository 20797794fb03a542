/// <reference types="node" preserve="true" />
import type { BlobServiceClient, ContainerClient } from '@azure/storage-blob';
import { AzureStore } from '../storage/object/azure-store';
import { createObjectFileSystem, type ObjectFileSystem } from './object-store/file-system';
import { checkOptionNames, checkStoreName, checkTuning, hasMethod } from '../storage/object/options';
import type { ObjectFileSystemOptions } from '../storage/object/options';
import { requirePeer } from '../support/peer';

// Only the caller's client is used, but a missing package should be named here as it is by the other entry points.
requirePeer('@azure/storage-blob', 'ftpd/azure', () => require.resolve('@azure/storage-blob'));

export interface AzureFileSystemOptions extends ObjectFileSystemOptions {
  client: BlobServiceClient | ContainerClient;
  /** Required with a BlobServiceClient. Left out with a ContainerClient. */
  container?: string;
}

/** A file system in an Azure Blob Storage container. Making one sends no request, so each login can have its own. */
export function createAzureFileSystem(options: AzureFileSystemOptions): ObjectFileSystem {
  checkOptionNames(options, ['client', 'container']);
  const store = new AzureStore(toContainerClient(options));
  return createObjectFileSystem(store, options.client, options.prefix, checkTuning(options));
}

/** Not `instanceof`: the SDK's CommonJS and ES module builds have classes of their own. */
function toContainerClient({ client, container }: AzureFileSystemOptions): ContainerClient {
  if (hasMethod(client, 'getContainerClient')) {
    return (client as BlobServiceClient).getContainerClient(checkStoreName('container', container));
  }
  if (!hasMethod(client, 'listBlobsByHierarchy')) {
    throw new TypeError("The option 'client' must be a BlobServiceClient or a ContainerClient of @azure/storage-blob");
  }
  if (container !== undefined) throw new TypeError("Leave the option 'container' out with a ContainerClient");
  return client as ContainerClient;
}
