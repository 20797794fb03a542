import { join } from 'node:path';
import { now } from '../../support/clock';
import { ignore } from '../../support/errors';
import { disk } from './calls';
import { JobThread, loadThreads } from './job-thread';
import { runJob, type JobArguments, type JobName, type JobResult } from './jobs';

/** A thread takes about as long to start as it saves on a few hundred jobs, so only this many in a short time get one. */
const BUSY = { jobs: 128, withinMs: 250 };

/**
 * Runs one server's disk jobs: through the thread pool, and under load on a worker thread, where one can be had. A job
 * there is one trip in place of one for each call, which makes small transfers and listings faster.
 */
export class JobRunner {
  private thread?: JobThread;
  private mayStartThread = true;
  private running = 0;
  private recentJobs = 0;
  private countingSince = 0;

  constructor(private readonly findWorker = findBuiltWorker) {}

  get usesThread(): boolean {
    return this.thread?.takesJobs === true;
  }

  /** `weight` is how many ordinary jobs this one is worth. */
  run<Name extends JobName>(name: Name, args: JobArguments<Name>, weight = 1): Promise<JobResult<Name>> {
    const outcome = this.thread?.takesJobs ? this.thread.run(name, args) : runJob(name, args);
    if (this.mayStartThread) {
      // Small jobs that come one after another gain nothing, since each needs a message of its own.
      if (this.running++ > 0 || weight > 1) this.noteLoad(weight);
      outcome.then(this.onSettled, this.onSettled);
    }
    return outcome as Promise<JobResult<Name>>;
  }

  /** Starts the thread ahead of many jobs. */
  expectLoad(): void {
    this.noteLoad(BUSY.jobs);
  }

  private readonly onSettled = (): void => {
    this.running--;
  };

  private noteLoad(weight: number): void {
    if (now() - this.countingSince > BUSY.withinMs) {
      this.countingSince = now();
      this.recentJobs = 0;
    }
    this.recentJobs += weight;
    if (this.recentJobs >= BUSY.jobs && this.mayStartThread) this.startThread().catch(ignore);
  }

  /** One failure is final. Only a thread that has ended for lack of work is started again. */
  private async startThread(): Promise<void> {
    this.mayStartThread = false;
    const file = await this.findWorker();
    if (file) this.thread = new JobThread(file, () => (this.mayStartThread = true));
  }
}

/** Fails in a bundle, which leaves the file behind, and where a test has put a mock in the place of the disk. */
async function findBuiltWorker(): Promise<string | undefined> {
  const isNode = !('bun' in process.versions || 'deno' in process.versions);
  // On Windows a job may wait between its calls. Node's permission model would not reach into the thread.
  if (!isNode || process.platform === 'win32' || 'permission' in process) return undefined;
  // Node closes the descriptors that an application's worker has opened when that ends, even if our thread has closed them.
  if (!loadThreads().isMainThread) return undefined;
  const file = join(__dirname, '../storage/disk/disk.worker.js');
  await disk.stat(file);
  return file;
}
