// Installs the test runners, bundlers and package checkers, then runs the package inside them.
import { installAndRun } from '../support/run-suite.mjs';

installAndRun('hosts');
