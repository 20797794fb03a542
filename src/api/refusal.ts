export type RefusalReason = 'denied' | 'over-quota' | 'bad-name' | 'busy';

const MESSAGES: Record<RefusalReason, string> = {
  denied: 'Permission denied.',
  'over-quota': 'The storage quota is used up.',
  'bad-name': 'That name is not allowed.',
  busy: 'Not possible now. Try again.',
};

/** Thrown by a hook to refuse a request for a reason that the client is told. The client sees the message. */
export class RefusalError extends Error {
  override readonly name = 'RefusalError';

  constructor(
    readonly reason: RefusalReason,
    message: string = MESSAGES[reason],
  ) {
    super(message);
    if (!Object.hasOwn(MESSAGES, reason)) {
      throw new TypeError(`A RefusalError takes one of the reasons ${Object.keys(MESSAGES).join(', ')}, not ${reason}`);
    }
  }
}
