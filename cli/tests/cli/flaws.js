// What would keep someone from reading the open page, or from using the files that it offers.
(() => {
  const flaws = [];
  const all = selector => [...document.querySelectorAll(selector)];
  const brightness = colour => colour.match(/[\d.]+/g).slice(0, 3).reduce((sum, part) => sum + part / 765, 0);

  const root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) flaws.push('the page scrolls sideways');
  const paper = brightness(getComputedStyle(document.body).backgroundColor);
  if (paper < 0.5 != matchMedia('(prefers-color-scheme: dark)').matches) flaws.push('the colour scheme is ignored');
  if (all('script, img, iframe, marquee').length) flaws.push('there are foreign elements');

  const charts = all('svg').filter(svg => svg.checkVisibility());
  if (!charts.length || charts.length != all('figure').length) flaws.push('not every figure shows one chart');
  for (const chart of charts) {
    const frame = chart.getBoundingClientRect();
    for (const text of chart.querySelectorAll('text')) {
      const [box, style, words] = [text.getBoundingClientRect(), getComputedStyle(text), text.textContent.trim()];
      if (!words) continue;
      if (parseFloat(style.fontSize) * frame.width / chart.viewBox.baseVal.width < 9) flaws.push(`tiny: ${words}`);
      if (Math.abs(brightness(style.fill) - paper) < 0.5) flaws.push(`faint: ${words}`);
      if (box.left < frame.left - 3 || box.right > frame.right + 3) flaws.push(`cut off: ${words}`);
    }
  }

  for (const link of all('a[download]')) {
    const file = decodeURIComponent(link.href.slice(link.href.indexOf(',') + 1));
    const isWhole = link.download.endsWith('.svg')
      ? !new DOMParser().parseFromString(file, 'image/svg+xml').querySelector('parsererror')
      : file.startsWith('series,') && file.endsWith('\n');
    if (!isWhole) flaws.push(`broken: ${link.download}`);
  }
  if (all('a[download]').length != 2 * charts.length) flaws.push('not every chart can be saved');
  return flaws;
})()
