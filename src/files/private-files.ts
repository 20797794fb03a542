// The files of one connection to a drop box, and the real names that they get.
import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { hasVersion } from '../storage/storage';
import { ignore } from '../support/errors';
import { uniquePath } from '../support/file-names';
import type { Context, OwnFile } from './context';
import type { LastWrite } from './history';
import type { Hold, Writer } from './names';
import type { Target } from './resolve';

export type PrivateFile = Required<OwnFile>;
type Work = (real: Target, hold: Hold) => Promise<void>;

export class PrivateFiles {
  constructor(private readonly context: Context) {}

  get(path: string): PrivateFile | undefined {
    const file = this.context.own.get(path);
    return file?.shown && (file as PrivateFile);
  }

  all(): [string, PrivateFile][] {
    return [...this.context.own].filter((entry): entry is [string, PrivateFile] => entry[1].shown !== undefined);
  }

  in(folder: string): [string, PrivateFile][] {
    return this.all().filter(([path]) => posix.dirname(path) === folder);
  }

  /** A version without a tag is completed by a look at the file, unless that would be a request to a store. */
  async add(wanted: Target, real: Target, write: LastWrite, shown: PrivateFile['shown']): Promise<void> {
    const { own, history, sender } = this.context;
    const { isAtomic, keepsNothing } = real.storage.traits;
    const mustLook = shown.version.tag === undefined && !isAtomic && !keepsNothing;
    if (mustLook) shown.version = (await real.find().catch(ignore)) ?? shown.version;
    own.set(wanted.path, { realPath: real.path, write, shown });
    // A file that many add to, such as a log, is nobody's in particular, unless it follows one that its user has sent.
    if (write.storedBy ?? history.lastSent(wanted.name, sender) ?? real.path !== wanted.path)
      history.noteSent(wanted.name, { sender, write, realName: posix.basename(real.path) });
  }

  /** Whether the storage still holds this very file. A hook may have moved it, and another client taken its name. */
  async isStored({ realPath, write, shown: { info, version, hasOthersBytes } }: PrivateFile): Promise<boolean> {
    const real = this.context.gate.at(realPath);
    if (real.storage.traits.keepsNothing) return true;
    // A size alone proves too little once the path has been written again, unless no hook can have freed the name.
    const mayBeInDoubt = version.tag !== undefined || real.isPartial;
    const isVouchedFor = (): boolean =>
      write.name.key === real.name.key && write.standing !== 'past' && (write.standing === 'current' || mayBeInDoubt);
    if (hasOthersBytes || !isVouchedFor()) return false;
    if (info.isDirectory) return (await real.find())?.isDirectory === true && isVouchedFor();
    return (await hasVersion(real.storage, real.inner, version)) && isVouchedFor();
  }

  /** Runs `work`, with nobody else at the name, if the storage still holds this very file. Resolves to whether it did. */
  async ifStored(file: PrivateFile, work: Work, writer?: Writer): Promise<boolean> {
    const { names, gate } = this.context;
    const real = gate.at(file.realPath);
    // Another connection that has found the name free may hold it for long. One that is only looking is waited for.
    if (names.isHeld(real.name) && !(await this.isStored(file))) return false;
    const tryWork = async (hold: Hold): Promise<boolean> =>
      (await this.isStored(file)) && work(real, hold).then(() => true);
    return names.hold(real.name, 'turn', tryWork, writer);
  }

  /** Runs `work` on the wanted name if no file and no other request has it, and otherwise on a new one beside it. */
  async withFreeName(wanted: Target, work: Work, writer?: Writer): Promise<void> {
    const { names, gate } = this.context;
    const tryWanted = async (hold: Hold): Promise<boolean> => {
      const found = await wanted.find();
      if (found?.isDirectory) throw new Failure('is-a-folder');
      return !found && work(wanted, hold).then(() => true);
    };
    if (!names.isHeld(wanted.name) && (await names.hold(wanted.name, 'turn', tryWanted, writer))) return;
    const beside = gate.at(uniquePath(wanted.path));
    await names.hold(beside.name, 'turn', (hold) => work(beside, hold), writer);
  }
}
