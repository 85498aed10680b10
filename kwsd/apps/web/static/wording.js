// Turns the daemon's messages, which are written for a terminal, into sentences for this page.

const REPLACEMENTS = [
  [/\bthe daemon(?!'s log)/g, "kwsd"],
  [/`kwsd sensitivity`/g, "its sensitivity, under Wake words"],
  [/ from `kwsd devices`/g, " under Live"],
  [/choose (one of these: .*|another input)$/g, "choose another under Live"],
  [/,? with `kwsd keywords drop`/g, " under Wake words"],
  [/, (with|or use) kwsd-enroll --add.*/g, ""],
  [/; (install espeak-ng .*)?give the sounds yourself.*/g, ""],
  [/take (\d+)(.*?) \(new take \1\)/g, "take $1$2"],
  [/a model of the others does not find/g, "going by the other takes, kwsd would miss"],
  [/a model of the other takes finds none of them/g, "going by the other takes, kwsd would miss each take"],
  [/phonemes/g, "sounds"],
];

export const pluralise = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (fraction) => `${Math.round(100 * fraction)}%`;

/** Return a message with a capital and a full stop, and with the page's controls in place of commands. */
export function toSentence(message) {
  const text = REPLACEMENTS.reduce((result, [pattern, replacement]) => result.replace(pattern, replacement), message);
  return text.replace(/^(?!kwsd|on_detection)./, (first) => first.toUpperCase()) + (/[.?…]$/.test(text) ? "" : ".");
}
