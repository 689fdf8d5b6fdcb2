// A script's words. A page at home carries them, translated, in #words; pages for staff are in English.

const carried = document.getElementById("words")?.dataset ?? {};

export const filled = (text, values) => text.replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);

export const say = (name, english = "", values = {}) => filled(carried[name] ?? english, values);
