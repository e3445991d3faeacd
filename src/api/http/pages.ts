import { errorCodes, type FastifyInstance, type FastifyRequest } from 'fastify';
import { MatrixError, notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { countBody } from './body.js';
import { readMultipartForm } from './multipart-form.js';
import { callOf } from './request.js';

export const noSuchFile = (): MatrixError => notFound('There is no such file');

/** What browsers need: cookies, forms and files. */
export async function takePages(scope: FastifyInstance): Promise<void> {
  const [cookie, form, files] = await Promise.all([
    import('@fastify/cookie'),
    import('@fastify/formbody'),
    import('@fastify/static'),
  ]);
  await scope.register(cookie.default);
  await scope.register(form.default);
  await scope.register(files.default, { serve: false, cacheControl: false, dotfiles: 'ignore', index: false });
  scope.addContentTypeParser(
    'multipart/form-data',
    { parseAs: 'buffer' },
    async (request: FastifyRequest, bytes: Buffer) => {
      if (!callOf(request).route.takesFile) throw new errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE();
      return readMultipartForm(request.headers['content-type'] ?? '', bytes);
    },
  );
  scope.addHook('preParsing', countBody);
  scope.addHook('preValidation', (request, _reply, done) => {
    const call = callOf(request);
    call.hasBody = request.body !== undefined;
    request.body = call.body = { ...(request.body as JsonObject | undefined) };
    done();
  });
  // @fastify/static refuses a name that is malformed or leads out of its folder, a range and a precondition.
  scope.setErrorHandler((error: Error & { status?: number; statusCode?: number }, request) => {
    const status = error.statusCode ?? error.status ?? 500;
    if (!request.call?.isSendingFile || status >= 500) throw error;
    throw status === 412 || status === 416 ? new MatrixError(status, 'M_UNKNOWN', error.message) : noSuchFile();
  });
}
