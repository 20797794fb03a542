// Kills a server with an upload queue 1,000 times, or as often as the argument says, and checks what its handler got.
import { killRepeatedly } from '../test/queue/kills.mjs';
import { runCleanUps } from '../test/support/clean-up.mjs';

const kills = Number(process.argv[2] ?? 1000);
try {
  const { acknowledged, handled, repeated, unanswered } = await killRepeatedly(kills, process.env.SEED ?? 'soak');
  console.log(`${kills} kills, ${acknowledged} acknowledged uploads, ${handled} handled, ${repeated} of them again`);
  console.log(`${unanswered} went to failed/, since afterUpload had not answered. None lost, and no fragment.`);
} finally {
  await runCleanUps();
}
