import { spawn } from 'node:child_process';

/** A child process whose output can be waited for. */
export class Program {
  output = '';
  #hasExited = false;
  #waiting = new Set();

  constructor(command, args, env = {}) {
    this.command = command;
    this.child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
    const note = (text) => {
      this.output += text;
      for (const wake of this.#waiting) wake();
      this.#waiting.clear();
    };
    this.child.stdout.on('data', note);
    this.child.stderr.on('data', note);
    this.child.on('error', (error) => note(error.message));
    /** Resolves to the exit code, or to the signal. */
    this.exited = new Promise((resolve) => {
      this.child.on('close', (code, signal) => {
        this.#hasExited = true;
        note('');
        resolve(code ?? signal);
      });
    });
  }

  /** Resolves to the match. */
  async prints(pattern) {
    while (!pattern.test(this.output)) {
      if (this.#hasExited) throw new Error(`${this.command} ended without printing ${pattern}:\n${this.output}`);
      await new Promise((wake) => this.#waiting.add(wake));
    }
    return pattern.exec(this.output);
  }

  stop(signal = 'SIGKILL') {
    this.child.kill(signal);
    return this.exited;
  }
}
