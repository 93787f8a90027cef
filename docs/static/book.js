// Small repairs of the theme, on every page.
document.addEventListener("DOMContentLoaded", () => {
  // On a phone, Contents would stay open over the section that it has just led to.
  document.addEventListener("click", ({ target }) => target.closest("dialog a")?.closest("dialog").close());

  // A name that may not fit on a phone breaks after an underscore or a dot, and nowhere else.
  const LONG_NAME = 22; // characters
  for (const span of document.querySelectorAll(":is(code, dt.sig) span.pre")) {
    const parts = span.textContent.split(/(?<=[a-z][_.])(?=[a-z])/i);
    if (span.textContent.length > LONG_NAME && !span.children.length)
      span.replaceChildren(...parts.flatMap((part) => [part, document.createElement("wbr")]).slice(0, -1));
  }

  // From disk, a browser shows a notebook as raw JSON instead of saving it. It does save the archive.
  const button = document.querySelector(".btn-download-notebook-button");
  if (button && location.protocol === "file:") {
    button.href = `${document.documentElement.dataset.content_root}bondlib-notebooks.zip`;
    button.querySelector(".btn__text-container").textContent = "notebooks (.zip)";
  }
});
