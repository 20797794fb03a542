// Installs the npm clients, then runs the tests. Arguments go to mocha, as in `npm run test:interop -- --grep lftp`.
import { installAndRun } from '../support/run-suite.mjs';

installAndRun('interop');
