//! The page's HTML. Askama escapes every value; only our own style sheet is marked safe.

use askama::Template;

use super::diagram::Drawing;
use super::summary::{FindingRow, Sentence};
use super::waterfall::Waterfall;

/// The policy allows that style sheet by its hash and nothing else, so bars are SVG, not styles.
#[derive(Template)]
#[template(
    ext = "html",
    source = r##"<!doctype html>
{%- macro bar(stretches) -%}
<svg class="bar" aria-hidden="true">
{%- for it in stretches.iter() -%}
<rect class="{{ it.class }}" x="{{ "{:.2}"|format(it.x) }}%" width="{{ "{:.2}"|format(it.width) }}%" height="100%"/>
{%- endfor -%}
</svg>
{%- endmacro %}
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'sha256-{{ style_hash }}'; base-uri 'none'; form-action 'none'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{{ title }} · h2scope</title>
<style>{{ style|safe }}</style>
</head>
<body>
<header>
<h1>{{ title }}</h1>
<nav><a href="#findings">Findings</a> <a href="#waterfall">Waterfall</a> <a href="#sequence">Sequence</a></nav>
</header>
<p id="privacy" class="banner{% if privacy.is_warning %} alarm{% endif %}">{{ privacy.text }}</p>
<h2>Summary</h2>
<ul id="summary">
{%- for it in summary %}
<li{% if it.is_warning %} class="failure"{% endif %}>{{ it.text }}
{%- if let Some(anchor) = it.anchor %} <a href="#{{ anchor }}">Show</a>{% endif %}</li>
{%- endfor %}
</ul>
<h2 id="findings">Findings</h2>
{%- if findings.is_empty() %}
<p class="note">No protocol error, harmful behaviour or gap was found.</p>
{%- else %}
<table class="findings">
{%- for it in findings %}
<tr><td class="{{ it.severity }}">{{ it.severity }}</td><td><code>{{ it.code }}</code></td><td>{{ it.message }}</td><td class="note">
{%- if let Some(anchor) = it.anchor %}<a href="#{{ anchor }}">{{ it.place }}</a>{% else %}{{ it.place }}{% endif %}</td></tr>
{%- endfor %}
</table>
{%- endif %}
<h2 id="waterfall">Waterfall</h2>
{%- if let Some(text) = left_out %}
<p id="left-out" class="banner">{{ text }}</p>
{%- endif %}
{%- if let Some(waterfall) = waterfall %}
<p class="note">Click a row for its headers. Causes are inferred from the packets.</p>
<ul class="legend">
{%- for cause in waterfall.causes %}
<li><i class="{{ cause.name() }}"></i>{{ cause.name() }} <span class="note">{{ cause.meaning() }}</span></li>
{%- endfor %}
<li><i class="rest"></i>unexplained</li>
</ul>
<div><div class="row titles"><span>Conn./stream</span><span>Request</span><span>Status</span><span class="figure">Took</span><span class="axis"><span>0</span><span>{{ waterfall.span }}</span></span><span>Mostly</span></div>
{%- for row in waterfall.rows %}
<details id="{{ row.anchor }}"><summary class="row"><span class="note">{{ row.number }}</span><span>{{ row.request }}</span><span class="{{ row.tone }}">{{ row.status }}</span><span class="figure">{{ row.took }}</span>
{%- call bar(row.bar.as_slice()) %}{% endcall %}<span class="note">{{ row.main_cause }}</span></summary><div class="stream">
{%- for fact in row.facts %}<p>{{ fact }}</p>{% endfor %}
{%- call bar(row.own_bar.as_slice()) %}{% endcall %}<ul class="delays">
{%- for (cause, text) in row.delays %}<li><i class="{{ cause.name() }}"></i>{{ text }}</li>{% endfor %}</ul>
{%- for section in row.sections %}<h3>{{ section.title }}</h3><dl>
{%- for field in section.fields %}<dt>{{ field[0] }}</dt><dd>{{ field[1] }}</dd>{% endfor %}</dl>
{%- if let Some(caveat) = section.caveat %}<p class="warning">{{ caveat }}</p>{% endif %}
{%- endfor %}</div></details>
{%- endfor %}</div>
{%- else %}
<p class="note">There is no stream to show.</p>
{%- endif %}
<h2 id="sequence">Sequence</h2>
{%- if let Some(drawing) = drawing %}
{%- if let Some(caveat) = drawing.caveat %}
<p class="banner">{{ caveat }}</p>
{%- endif %}
<div class="diagram"><svg width="{{ drawing.width }}" height="{{ drawing.height }}" role="group" aria-label="Requests and responses between hosts">
{%- for it in drawing.lifelines %}
<g class="host"><text x="{{ it.x }}" y="16">{{ it.title }}</text><text class="note" x="{{ it.x }}" y="32">{{ it.address }}</text><path d="M{{ it.x }} 40V{{ drawing.height }}"/></g>
{%- endfor %}
{%- for it in drawing.lines %}
<a href="#{{ it.anchor }}" class="{{ it.tone }}"><text class="note" y="{{ it.y }}">{{ it.time }}</text><text x="{{ it.label_x }}" y="{{ it.y - 5 }}">{{ it.label }}</text><path d="M{{ it.from }} {{ it.y }}H{{ it.to }}L{{ it.barb }} {{ it.y - 4 }}m0 8L{{ it.to }} {{ it.y }}"/></a>
{%- endfor %}
</svg></div>
{%- else %}
<p class="note">There is no stream to show.</p>
{%- endif %}
<footer class="note">Made by h2scope. Times are UTC, and packets count as in the original capture. Bodies are not included.</footer>
</body>
</html>
"##
)]
pub struct Page {
    pub title: String,
    pub style: &'static str,
    pub style_hash: String,
    pub privacy: Sentence,
    pub summary: Vec<Sentence>,
    pub findings: Vec<FindingRow>,
    pub left_out: Option<String>,
    pub waterfall: Option<Waterfall>,
    pub drawing: Option<Drawing>,
}
