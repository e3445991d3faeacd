import { Type } from '@sinclair/typebox';

const ADDRESS = '[^\\s<>@,;"]+@[^\\s<>@,;"]+';
const PORT = '([1-5]?\\d{1,4}|6[0-4]\\d{3}|65[0-4]\\d\\d|655[0-2]\\d|6553[0-5])';

export const emailSettings = {
  email: Type.Optional(
    Type.Object(
      {
        smtp_url: Type.String({
          pattern: `^smtps?://([^\\s/?#@]*@)?([\\w.-]+|\\[[\\da-fA-F:.]+\\])(:${PORT})?/?(\\?\\S*)?$`,
          description: 'a URL such as smtp://user:password@mail.example.org:587, with its password percent-encoded',
        }),
        from: Type.String({
          pattern: `^(${ADDRESS}|[^\\r\\n<>]*<${ADDRESS}>)$`,
          description: 'an address such as no-reply@example.org, or a name with one: Club <no-reply@example.org>',
        }),
        /** Whoever registers must confirm an address. */
        required: Type.Optional(Type.Boolean()),
      },
      { additionalProperties: false },
    ),
  ),
};
