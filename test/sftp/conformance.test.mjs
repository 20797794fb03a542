import { createMemoryFileSystem } from 'ftpd/memory';
import { describeSftpConformance } from './support/conformance.mjs';

describeSftpConformance('disk', { canAppend: true, open: () => undefined });
describeSftpConformance('memory', { canAppend: true, open: () => createMemoryFileSystem() });
