import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { variableName } from './flags';
import { withoutOption } from './object-storage';
import { Rejection, type Upload, type UploadHook } from './upload-hook';
import { UsageError } from './usage-error';

const IS_WINDOWS = process.platform === 'win32';
const SECRET_VARIABLES = (['password', 'tls-passphrase', 'webhook', 'webhook-secret', 'webhook-proxy'] as const).map(
  variableName,
);
const OUTPUT_KEPT = 1000;
const LAST_WORDS_MS = 100;
/** In sysexits.h, the status for input that is wrong. */
const EX_DATAERR = 65;

/** `--on-upload`. What a client chose reaches the command only through its environment. */
export function commandHook(command: string, onOutput: (text: string, upload: Upload) => void): UploadHook {
  if (IS_WINDOWS && /%FTPD_UPLOAD_(FILE|PATH)/i.test(command.replace(/"[^"]*"/g, ''))) {
    throw new UsageError(
      'In --on-upload, write "%FTPD_UPLOAD_FILE%" in double quotes, or cmd.exe runs part of a name.',
    );
  }
  const running = new Set<ChildProcess>();
  process.on('exit', () => running.forEach(stop));

  const run: UploadHook['run'] = (upload, signal, queued) =>
    new Promise((resolve, reject) => {
      const child = spawn(command, {
        shell: true,
        env: environmentFor({ ...upload, file: queued?.ownFile ?? upload.file }),
        stdio: ['ignore', 'pipe', 'pipe'],
        // A process group of its own, which a timeout can end whole and which Ctrl-C lets finish.
        detached: !IS_WINDOWS,
        windowsHide: true,
      });
      child.on('error', reject);
      if (child.pid === undefined) return;
      running.add(child);
      signal.addEventListener('abort', () => stop(child));

      let output = '';
      for (const stream of [child.stdout, child.stderr]) {
        stream.setEncoding('utf8').on('data', (text: string) => {
          output = (output + text).slice(-OUTPUT_KEPT);
          for (const line of text.split(/[\r\n]+/)) if (line.trim()) onOutput(line.trimEnd(), upload);
        });
      }
      // `close` may never come, since a job that the command left in the background keeps the pipes open.
      child.once('exit', (code, signalName) => {
        running.delete(child);
        const ending = code === null ? `it was ended by ${signalName ?? 'a signal'}` : `it exited with ${code}`;
        const Kind = code === EX_DATAERR ? Rejection : Error;
        const fail = (): void => reject(new Kind([ending, output.trim()].filter(Boolean).join(': ')));
        if (code === 0) resolve();
        else setTimeout(() => setImmediate(fail), LAST_WORDS_MS);
      });
    });
  return { name: 'The --on-upload command', run };
}

function environmentFor({ file, path, username, bytes, confirmed }: Upload): NodeJS.ProcessEnv {
  // No quoting in cmd.exe survives a quote. The disk allows none in a name, but object stores do.
  if (IS_WINDOWS && `${file}${path}`.includes('"'))
    throw new Error('cmd.exe cannot be given a name that holds a quote');
  return {
    // Windows ignores the case of these names.
    ...Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !SECRET_VARIABLES.includes(name.toUpperCase())),
    ),
    ...(process.env.FTPD_STORAGE && { FTPD_STORAGE: withoutOption(process.env.FTPD_STORAGE) }),
    // Or cmd.exe would prefer a curl.bat that a client has uploaded to the current folder over the real curl.
    ...(IS_WINDOWS && { NoDefaultCurrentDirectoryInExePath: '1' }),
    FTPD_UPLOAD_FILE: file,
    FTPD_UPLOAD_PATH: path,
    FTPD_UPLOAD_USER: username,
    FTPD_UPLOAD_BYTES: String(bytes),
    FTPD_UPLOAD_CONFIRMED: String(confirmed),
  };
}

/** Ends the shell and all that it has started. */
function stop(child: ChildProcess): void {
  if (child.pid === undefined || child.exitCode !== null) return;
  try {
    if (IS_WINDOWS) spawnSync('taskkill', ['/pid', String(child.pid), '/t', '/f'], { cwd: process.env.SystemRoot });
    else process.kill(-child.pid, 'SIGKILL');
  } catch {
    // It has ended by itself meanwhile.
  }
  child.kill('SIGKILL');
}
