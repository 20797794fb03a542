/** An upload, as the queue's handler gets it. */
export interface QueuedUpload {
  /** A UUID, the same at each attempt. */
  id: string;
  /**
   * The handler's own name for the whole file, fresh for each attempt. It may be read, moved or deleted, but not
   * written into. Absent unless the upload is on the real disk.
   */
  file?: string;
  /** Where the object is, if the upload went to one of this package's object stores. */
  url?: string;
  /** The path as the client sees it. */
  path: string;
  /** Where the client's own file was stored. It may have changed since. */
  storagePath: string;
  username: string;
  remoteAddress: string;
  protocol: 'ftp' | 'ftps' | 'sftp';
  /** The file's length. Absent where a custom file system would have had to be asked. */
  size?: number;
  /** Where the new bytes begin, which is 0 unless the client appended or resumed. Absent like `size`. */
  offset?: number;
  /** The bytes that the client sent. */
  bytes: number;
  /** False if the client had gone when the data ended. */
  confirmed: boolean;
  /** When the upload ended. */
  time: Date;
  /** Counts from 1, across restarts. */
  attempt: number;
  /** Aborts after 10 minutes, with a `TimeoutError`, and when the server stops. */
  signal: AbortSignal;
}

export interface UploadQueueOptions {
  /** The queue's own folder, best under the same mount as the files. The server creates it. */
  folder: string;
  /** Is called for each upload until it succeeds, or throws a `RefusalError` whose reason is not `busy`. */
  handler: (upload: QueuedUpload) => unknown;
  /** How many uploads are handled at once. Default 4. */
  concurrency?: number;
  /** Milliseconds after the handler's success at which the client's file is deleted. Default: never. */
  removeAfter?: number;
}
