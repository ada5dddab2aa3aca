/** Where something tells of events that need no reaction. */
export interface Reporter {
  info: (message: string) => void;
  warn: (message: string) => void;
}

/** Leaves out a message that is among the last `remembered` different ones. */
export function withoutRepeats(log: Partial<Reporter>, remembered = 1): Reporter {
  const recent: string[] = [];
  const say = (level: keyof Reporter, message: string): void => {
    if (recent.includes(message)) return;
    if (recent.push(message) > remembered) recent.shift();
    log[level]?.(message);
  };
  return {
    info: (message) => say('info', message),
    warn: (message) => say('warn', message),
  };
}
