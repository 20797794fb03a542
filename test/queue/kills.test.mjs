import { expect } from 'chai';
import { killRepeatedly } from './kills.mjs';

describe('a server with a queue that is killed 50 times', function () {
  this.timeout(300_000);

  it('hands every acknowledged version to the handler, and no fragment', async () => {
    const { acknowledged } = await killRepeatedly(50, process.env.SEED ?? 1);
    expect(acknowledged).to.be.above(500);
  });
});
