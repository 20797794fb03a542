import { runCleanUps } from './clean-up.mjs';

export const mochaHooks = {
  afterEach() {
    // Removing thousands of files is slow on Windows, and a hook that times out ends the whole run.
    this.timeout(120_000);
    return runCleanUps();
  },
};
