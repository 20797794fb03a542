import { posix } from 'node:path';
import { LogLevel } from '../api/options';
import type { ResolvedPath } from '../api/payloads';
import type { DataStream } from '../data/data-stream';
import type { Transfer } from '../data/transfer';
import { FtpError, reply } from '../protocol/reply';
import { admit, claimName, findObstacle } from '../session/path-gate';
import type { Session } from '../session/session';
import { maxSlurpSize } from '../settings/nodeftpd-options';
import { isMissing, type Sink, type Storage, type WriteMode } from '../storage/storage';
import { WholeFileSink } from '../storage/whole-file';
import { byteLength } from '../support/batches';
import { toError } from '../support/errors';
import { randomToken } from '../support/random';
import { atMost, nextTurn } from '../support/waiting';
import type { Command } from './command';
import { createParents } from './directories';
import { asFtpError } from './error-replies';
import { FileEvents } from './file-events';
import { announceTransfer, openData, transferring } from './transfers';

/** How long a failed upload's reply waits for storage to clean up. */
const CLEAN_UP_MS = 10_000;

type Kind = 'store' | 'append' | 'unique';

export const uploadCommands: Command[] = [
  { verb: 'STOR', syntax: '<path>', permissions: ['write'], ...uploading('store') },
  { verb: 'APPE', syntax: '<path>', permissions: ['write'], ...uploading('append') },
  { verb: 'STOU', syntax: '[name]', permissions: ['write'], offIfReplaced: ['STOR'], ...uploading('unique') },
];

function uploading(kind: Kind): ReturnType<typeof transferring> {
  return transferring(async (session, argument, transfer, restartAt) => {
    const isUnique = kind === 'unique';
    const name = isUnique ? uniqueName(argument) : argument;
    const target = await transfer.wait(admit(session, name, 'write'));
    if (session.settings.createParentDirectories) await transfer.wait(createParents(session, target.path));
    // Appends that ran side by side would each count on the same room.
    const mustBeAlone = kind === 'append' && session.policy.maxUploadSize < Infinity;
    const claim = await transfer.wait(claimName(session, target, { mustBeNew: isUnique, mustBeAlone }), (late) =>
      late.release(),
    );
    try {
      // After REST, APPE writes from that position as STOR does (RFC 3659, 5.5).
      const start = isUnique ? 0 : restartAt;
      const mode = { append: kind === 'append' && start === 0, start, exclusive: claim.exclusive };
      await new Upload(session, transfer, target, mode).run(isUnique ? `FILE: ${name}` : 'Ok to send data');
      return reply(226, isUnique ? `Transfer complete. FILE: ${name}` : 'Closing data connection');
    } finally {
      claim.release();
    }
  });
}

/** Keeps the extension, which `deniedPaths` and applications go by. */
function uniqueName(suggestion: string): string {
  const { dir, name, ext } = posix.parse(suggestion.trim() ? suggestion : 'upload');
  return posix.format({ dir, name: `${name}-${randomToken(12)}`, ext });
}

class Upload {
  private readonly storage: Storage;
  private readonly events: FileEvents;
  private sink?: Sink;

  constructor(
    private readonly session: Session,
    private readonly transfer: Transfer,
    private readonly target: ResolvedPath,
    private readonly mode: WriteMode,
  ) {
    this.storage = session.storage;
    this.events = new FileEvents(session, 'file:stor', target.path);
  }

  async run(announcement: string): Promise<void> {
    const { session, transfer } = this;
    const { stats } = session.shared;
    try {
      let room = await transfer.wait(this.roomLeft());
      const [sink, stream] = await (session.options.useWriteFile
        ? this.openWhole(announcement)
        : this.open(announcement));
      await transfer.receive(stream, (batch) => {
        room -= byteLength(batch);
        return room < 0 ? Promise.reject(this.tooLarge()) : sink.write(batch);
      });
      // A client that is killed ends its data connection as cleanly as one that has finished.
      await session.confirmClientPresent();
      transfer.beginCommit();
      await transfer.wait(sink.commit());
      await this.publish(sink);
      stats.uploads++;
    } catch (error) {
      stats.failedUploads++;
      const cleaning = this.cleanUp(toError(error)).catch((failure: unknown) => {
        if (!isMissing(failure)) session.report(failure, `Cleaning up after ${this.target.path} failed`);
      });
      await atMost(CLEAN_UP_MS, cleaning);
      this.events.fail(transfer.bytes, error);
      throw asFtpError(session, error, 'upload');
    } finally {
      stats.bytesUploaded += transfer.bytes;
    }
  }

  private async roomLeft(): Promise<number> {
    const limit = this.session.policy.maxUploadSize;
    const mustLook = this.mode.append && limit < Infinity;
    const kept = mustLook ? ((await this.storage.find(this.target.path))?.size ?? 0) : this.mode.start;
    if (kept > limit) throw this.tooLarge();
    return limit - kept;
  }

  private tooLarge(): FtpError {
    this.session.log(LogLevel.WARN, `Refused ${this.target.path}, by the maxUploadSize option`);
    return new FtpError(552, `A file can have at most ${this.session.policy.maxUploadSize} bytes.`);
  }

  /** An existing file stays untouched until the data connection is really there. */
  private async open(announcement: string): Promise<[Sink, DataStream]> {
    const { session, transfer, storage, target, mode } = this;
    const openSink = async (): Promise<Sink> => {
      const abortLate = (late: Sink): Promise<void> => late.abort(new Error('The upload was aborted'));
      this.sink = await transfer.wait(storage.write(target.path, mode), abortLate);
      await this.events.open();
      return this.sink;
    };
    // A connection made just before the command is often accepted just after it. Having it saves the separate check.
    if (!transfer.connection.isReady) await nextTurn();
    if (transfer.connection.isReady) {
      const stream = await transfer.connect();
      const sink = await openSink();
      announceTransfer(session, transfer, announcement);
      return [sink, stream];
    }
    await transfer.wait(storage.checkWrite(target.path, mode));
    const stream = await openData(session, transfer, announcement);
    return [await openSink(), stream];
  }

  private async openWhole(announcement: string): Promise<[Sink, DataStream]> {
    const { session, storage, target, mode } = this;
    const review = (data: Buffer): Promise<Buffer> => this.events.contents(data);
    this.sink = new WholeFileSink({ storage, path: target.path, mode }, maxSlurpSize(session.options), review);
    await this.events.open();
    return [this.sink, await openData(session, this.transfer, announcement)];
  }

  private async publish(sink: Sink): Promise<void> {
    const { session, transfer, events, target } = this;
    const { bytes } = transfer;
    const upload = { connection: session.connection, ...target, bytes, duration: events.duration };
    const { afterUpload } = session.settings;
    if (afterUpload) await transfer.wait(Promise.resolve(afterUpload(upload)));
    await events.close(bytes, sink instanceof WholeFileSink && !sink.isStreaming);
    await session.announce('ftp:upload', upload);
    if (session.login) session.login.lastUpload = target.path;
    session.log(LogLevel.INFO, `Stored ${target.path} (${bytes} bytes)`);
  }

  /** What a failed upload has left can be resumed. But where the client may not replace it, it would block the retry. */
  private async cleanUp(reason: Error): Promise<void> {
    const { session, sink, target } = this;
    await sink?.abort(reason);
    if (sink && this.mode.exclusive && (await findObstacle(session, target, 'overwrite'))) await sink.withdraw();
  }
}
