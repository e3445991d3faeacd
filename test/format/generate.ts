// Writes the fixture of log format 1. With --answers it keeps the log, and only records the answers again.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanUp } from '../support/scratch.js';
import { answerTo, FIXTURE, listFormat, replayFixture } from './fixture.js';
import { questionsAbout } from './questions.js';
import { tellStory } from './story.js';

const ANSWERS = join(FIXTURE, 'answers.json');

async function writeLog() {
  const story = await tellStory();
  const { data_dir } = story.server.config;
  rmSync(FIXTURE, { recursive: true, force: true });
  mkdirSync(FIXTURE, { recursive: true });
  const segments = readdirSync(join(data_dir, 'log')).filter((file) => file.endsWith('.seg'));
  for (const path of ['signing.key', 'media', ...segments.map((file) => join('log', file))])
    cpSync(join(data_dir, path), join(FIXTURE, path), { recursive: true });
  writeFileSync(join(FIXTURE, 'format.txt'), `${listFormat().join('\n')}\n`);
  return questionsAbout(story);
}

try {
  const requests = process.argv.includes('--answers')
    ? JSON.parse(readFileSync(ANSWERS, 'utf8')).map(({ request }) => request)
    : await writeLog();
  const server = await replayFixture();
  const lines = [];
  for (const request of requests) {
    const answer = await answerTo(server, request);
    console.log(answer.status, request.method, request.path);
    lines.push(JSON.stringify({ request, answer }));
  }
  writeFileSync(ANSWERS, `[\n${lines.join(',\n')}\n]\n`);
} finally {
  await cleanUp();
}
