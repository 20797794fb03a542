import { runCleanUps } from './clean-up.mjs';

export const mochaHooks = { afterEach: runCleanUps };
