/** A stored upload, as the operator's hooks are told of it. */
export interface Upload {
  /** The path on the disk, or the URL of the object. */
  file: string;
  /** The path below the user's root. */
  path: string;
  username: string;
  address: string;
  protocol: string;
  bytes: number;
  confirmed: boolean;
  /** The id of the client's connection, for the log. The queue does not keep it. */
  connection?: string;
}

/** What stays the same over the attempts of the queue. */
export interface Queued {
  id: string;
  /** The queue's link to the file, which a command may take. Absent for an object store. */
  ownFile?: string;
}

/** A hook's way to say that it will never succeed with this upload. */
export class Rejection extends Error {}

export interface UploadHook {
  /** Starts the sentence that reports a failure. */
  name: string;
  /** Gives up its work when `signal` aborts. */
  run(upload: Upload, signal: AbortSignal, queued?: Queued): Promise<void>;
}
