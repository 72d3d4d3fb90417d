"""Finds text that is printed over other text, beyond its card, or a few letters to a line."""

_FIND = """main => {
  const [pieces, squeezed] = [[], []];
  const walker = document.createTreeWalker(main, NodeFilter.SHOW_TEXT);
  for (let node; (node = walker.nextNode()); ) {
    const parent = node.parentElement;
    if (!node.data.trim() || parent.closest(".unseen, title, option, style")) continue;
    if (!parent.checkVisibility({ visibilityProperty: true, opacityProperty: true })) continue;
    const range = document.createRange();
    range.selectNodeContents(node);
    const lines = range.getClientRects().length;
    if (lines > 2 && node.data.length < 8 * lines) squeezed.push([node.data, "too little width"]);
    for (let { left, right, top, bottom, height } of range.getClientRects()) {
      // A line's box is taller than its letters.
      const inset = Math.min(height, right - left) * 0.15;
      [top, bottom] = [top + inset, bottom - inset];
      for (let outer = parent; outer !== main; outer = outer.parentElement) {
        if (outer instanceof SVGElement || getComputedStyle(outer).overflow === "visible") continue;
        const clip = outer.getBoundingClientRect();
        [left, right] = [Math.max(left, clip.left), Math.min(right, clip.right)];
        [top, bottom] = [Math.max(top, clip.top), Math.min(bottom, clip.bottom)];
      }
      const card = parent.closest(".card")?.getBoundingClientRect();
      if (right - left > 1 && bottom - top > 1)
        pieces.push({ node, text: node.data.trim(), left, right, top, bottom, card });
    }
  }
  const cross = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.5;
  const isOutside = ({ left, right, card }) => card && (left < card.left || right > card.right);
  return {
    count: pieces.length,
    found: squeezed.concat(pieces.flatMap((a, n) => [
      ...(isOutside(a) ? [[a.text, "the edge of its card"]] : []),
      ...pieces
        .slice(n + 1)
        .filter((b) => a.node !== b.node && cross(a, b))
        .map((b) => [a.text, b.text]),
    ])),
  };
}"""
_TWO_FRAMES = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def overlapping_text(page):
    """Each pair of texts on the page that overlap."""
    page.evaluate(_TWO_FRAMES)
    result = page.locator("main").evaluate(_FIND)
    assert result["count"] > 10
    return result["found"]
