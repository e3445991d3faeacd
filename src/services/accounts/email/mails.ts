import type { EmailLink } from './links.js';

export interface Mail {
  readonly to: string;
  readonly subject: string;
  readonly text: string;
  readonly html: string;
}

interface Wording {
  readonly title: string;
  readonly reason: string;
  readonly action: string;
  readonly otherwise: string;
}

function wordingOf(serverName: string, { purpose, userId, sessionHash }: EmailLink): Wording {
  if (purpose === 'reset') {
    return {
      title: 'Reset your password',
      reason: `Someone has asked to reset the password of your Matrix account, ${userId}.`,
      action: sessionHash ? 'Confirm the reset' : 'Choose a new password',
      otherwise: 'Your password stays as it is.',
    };
  }
  const wish = purpose === 'add' ? 'add this address to a Matrix account' : 'create a Matrix account with this address';
  return {
    title: 'Confirm your e-mail address',
    reason: `Someone has asked to ${wish} on ${serverName}.`,
    action: 'Confirm my address',
    otherwise: 'Your address will not be used.',
  };
}

const asText = (text: string): string => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** Mail programs drop style sheets and know little layout, hence the table and the styles on each element. */
function htmlOf(serverName: string, { title, reason, action }: Wording, url: string, note: string): string {
  const font = "font:16px/1.5 system-ui,-apple-system,'Segoe UI',Helvetica,Arial,sans-serif;color:#1b2028";
  return `<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${asText(title)}</title></head>
<body style="margin:0;padding:32px 16px;background:#f3f4f6">
<table role="presentation" align="center" width="100%" cellspacing="0"
  style="max-width:480px;table-layout:fixed;overflow-wrap:break-word;${font}">
<tr><td align="center" style="padding:0 0 20px;font-size:18px;font-weight:600">${asText(serverName)}</td></tr>
<tr><td style="padding:28px;border:1px solid #dfe2e7;border-radius:14px;background:#ffffff">
<h1 style="margin:0 0 16px;font-size:24px;line-height:1.25">${asText(title)}</h1>
<p style="margin:0 0 24px">${asText(reason)}</p>
<p style="margin:0 0 24px"><a href="${asText(url)}" style="display:block;padding:11px 18px;border-radius:8px;
  background:#2458c6;color:#ffffff;font-weight:600;text-align:center;text-decoration:none">${asText(action)}</a></p>
<p style="margin:0;font-size:14px;color:#5d6675">${asText(note)}</p>
</td></tr>
</table>
</body>
</html>
`;
}

/** It holds nothing that the asker chose but the recipient, so it cannot carry a stranger's message. */
export function mailFor(serverName: string, link: EmailLink, url: string): Mail {
  const wording = wordingOf(serverName, link);
  const { title, reason, action, otherwise } = wording;
  const note = `The link works once, for an hour. If you did not ask for this, ignore this mail. ${otherwise}`;
  return {
    to: link.email,
    subject: `${title} on ${serverName}`,
    text: `${reason}\n\n${action}:\n${url}\n\n${note}\n`,
    html: htmlOf(serverName, wording, url, note),
  };
}
