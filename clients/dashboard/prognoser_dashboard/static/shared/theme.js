// Light or dark: the system's choice, unless the user makes one.

import { keep, recall } from "./storage.js";

const THEMES = ["auto", "light", "dark"];

export function setUpTheme() {
  const button = document.getElementById("theme");
  let theme = THEMES.find((name) => name === recall("theme")) ?? "auto";
  const apply = () => {
    document.documentElement.dataset.theme = theme;
    button.textContent = `Theme: ${theme}`;
    dispatchEvent(new Event("themechange"));
  };
  button.addEventListener("click", () => {
    theme = THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length];
    keep("theme", theme, { lasting: true });
    apply();
  });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", apply);
  apply();
}

/** The present value of one of the style sheet's colours, for code that can't use CSS variables. */
export function colour(name) {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}
