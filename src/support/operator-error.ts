/** A fault that whoever runs the server can mend. Its message gives the cause and the remedy, and needs no stack. */
export class OperatorError extends Error {}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export const errorCode = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code;
