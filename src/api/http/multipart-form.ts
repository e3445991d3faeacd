import { invalidParam } from '../../matrix/errors.js';

/** A form is read before its sender is known, so it may not make much work. Parts beyond these are skipped. */
const LIMITS = { parts: 8, files: 1, fieldSize: 4096 };

/** The fields of a form that has a file, whose field holds its bytes. */
export async function readMultipartForm(contentType: string, bytes: Buffer): Promise<Record<string, string | Buffer>> {
  const { Busboy } = await import('@fastify/busboy');
  const fields = new Map<string, string | Buffer>();
  await new Promise((resolve, reject) => {
    new Busboy({ headers: { 'content-type': contentType }, limits: LIMITS })
      .on('field', (name, value) => fields.set(name, value))
      .on('file', (name, file) => {
        const parts: Buffer[] = [];
        file.on('data', (part) => parts.push(part)).on('error', reject);
        file.on('end', () => fields.set(name, Buffer.concat(parts)));
      })
      .on('finish', () => resolve(undefined))
      .on('error', reject)
      .end(bytes);
  }).catch(() => Promise.reject(invalidParam('The form is damaged or incomplete')));
  return Object.fromEntries(fields);
}
