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
}

export interface UploadHook {
  /** Starts the sentence that reports a failure. */
  name: string;
  /** Gives up its work when `signal` aborts. */
  run(upload: Upload, signal: AbortSignal): Promise<void>;
}
