import { createMemoryFileSystem } from 'ftpd/memory';
import { MemoryObjectStore, PART_SIZE } from '../support/object-store.mjs';
import { describeSftpConformance } from './support/conformance.mjs';

describeSftpConformance('disk', { canAppend: true, open: () => undefined });
describeSftpConformance('memory', { canAppend: true, open: () => createMemoryFileSystem() });
describeSftpConformance('an object store', {
  canAppend: false,
  open: () => new MemoryObjectStore().fileSystem('in'),
  partSize: PART_SIZE,
});
