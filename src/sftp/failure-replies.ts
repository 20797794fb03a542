import type { FailureKind } from '../core/failure';
import { recordFailure } from '../core/record-failure';
import type { Client } from '../core/client';
import { statusReply } from './wire/replies';
import { Status, StatusError } from './wire/status';

/** Version 3 has few codes. Every other kind is a FAILURE, which the message explains. */
const STATUSES: Partial<Record<FailureKind, Status>> = {
  missing: Status.NO_SUCH_FILE,
  'not-a-folder': Status.NO_SUCH_FILE,
  denied: Status.PERMISSION_DENIED,
  unsupported: Status.OP_UNSUPPORTED,
};

export function failureReply(client: Client, id: number, thrown: unknown): Buffer {
  if (thrown instanceof StatusError) return statusReply(id, thrown.status, thrown.message);
  const { kind, message } = recordFailure(client, thrown, 'An SFTP request');
  return statusReply(id, STATUSES[kind] ?? Status.FAILURE, message);
}
