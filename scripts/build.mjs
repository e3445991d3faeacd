// Builds dist/ afresh: a file left from an earlier build would be discovered and run.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

await import('./generate-records.mjs');
rmSync('dist', { recursive: true, force: true });
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin/tsc');
const compile = (project) => spawnSync(process.execPath, [tsc, '--project', project], { stdio: 'inherit' }).status;
const statuses = ['.', 'web/admin'].map(compile);
const uncompiled = { recursive: true, filter: (path) => !/(\.ts|tsconfig\.json)$/.test(path) };
cpSync('src', 'dist', uncompiled);
cpSync('web', 'dist/web', uncompiled);
chmodSync('dist/cli/main.js', 0o755);
process.exitCode = statuses.every((status) => status === 0) ? 0 : 1;
