//! A page of the manual as a man page.

use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd};
use roff::{Inline, Roff, bold, roman};

/// Where the packages put the pages that are no man pages.
const INSTALLED_DOCS: &str = "/usr/share/doc/after/docs";

#[derive(Default)]
struct Page {
    roff: Roff,
    /// The text of the paragraph, heading or cell so far.
    line: Vec<Inline>,
    is_strong: bool,
    is_preformatted: bool,
    column: usize,
    is_in_table_head: bool,
    /// The heads of the table's columns.
    heads: Vec<String>,
    /// The number of the list's next item, if it is a numbered list.
    next_item: Option<u64>,
    /// Whether the next paragraph is the summary under NAME.
    is_at_name: bool,
    /// Where the link that is being read leads.
    link: String,
}

/// The page starts with its name as the title, and a sentence that sums it up.
pub fn render(name: &str, markdown: &str) -> String {
    let mut page = Page::default();
    let source = format!("after {}", env!("CARGO_PKG_VERSION"));
    page.roff.control("TH", [name, "1", "\"\"", &source]).control("nh", []).control("ad", ["l"]);
    for event in Parser::new_ext(markdown, Options::ENABLE_TABLES) {
        match event {
            Event::Start(tag) => page.start(&tag),
            Event::End(tag) => page.end(tag, name),
            Event::Text(text) if page.is_preformatted => {
                for line in text.lines() {
                    page.roff.text([roman(line)]);
                }
            }
            Event::Text(text) if !page.is_strong => page.line.push(roman(&*text)),
            Event::Text(text) | Event::Code(text) => page.line.push(bold(&*text)),
            Event::SoftBreak => page.line.push(roman(" ")),
            _ => {}
        }
    }
    page.roff.render()
}

/// The manual with another page as its last section before the references.
pub fn with_section(manual: &str, page: &str) -> String {
    let section = format!("#{}", page.replace("\n## ", "\n### "));
    manual.replace("\n## See also\n", &format!("\n{section}\n## See also\n"))
}

/// Where a reader of the man page `name` finds what a link leads to. `None` if that is in this man page.
fn place_of(link: &str, name: &str) -> Option<String> {
    let man_page = match link.split('#').next()? {
        "" => name,
        "after.md" | "stop.md" => "after",
        "after-init.md" => "after-init",
        file => return Some(format!("{INSTALLED_DOCS}/{file}")),
    };
    if man_page == name { None } else { Some(format!("{man_page}(1)")) }
}

impl Page {
    fn start(&mut self, tag: &Tag<'_>) {
        match tag {
            Tag::Strong | Tag::Emphasis => self.is_strong = true,
            Tag::CodeBlock(_) => {
                self.is_preformatted = true;
                self.roff.control("PP", []).control("nf", []);
            }
            Tag::TableHead => (self.is_in_table_head, self.column, self.heads) = (true, 0, Vec::new()),
            Tag::TableRow => (self.is_in_table_head, self.column) = (false, 0),
            Tag::List(first) => self.next_item = *first,
            Tag::Link { dest_url, .. } => self.link = dest_url.to_string(),
            _ => {}
        }
    }

    fn end(&mut self, tag: TagEnd, name: &str) {
        match tag {
            TagEnd::Strong | TagEnd::Emphasis => self.is_strong = false,
            TagEnd::CodeBlock => {
                self.is_preformatted = false;
                self.roff.control("fi", []);
            }
            TagEnd::Heading(HeadingLevel::H1) => {
                self.line.clear();
                self.is_at_name = true;
            }
            TagEnd::Heading(level) => {
                let title = self.take_plain();
                match level {
                    HeadingLevel::H2 => self.roff.control("SH", [&*title.to_uppercase()]),
                    _ => self.roff.control("SS", [&*title]),
                };
            }
            TagEnd::Paragraph if std::mem::take(&mut self.is_at_name) => {
                let summary = self.take_plain();
                let summary = summary[..1].to_lowercase() + summary[1..].trim_end_matches('.');
                self.roff.control("SH", ["NAME"]).text([roman(format!("{name} - {summary}"))]);
            }
            TagEnd::Paragraph => self.flush("PP", &[]),
            TagEnd::Item => {
                let mark = self.next_item.map_or("-".into(), |number| format!("{number}."));
                self.next_item = self.next_item.map(|number| number + 1);
                self.flush("IP", &[&mark, "4"]);
            }
            TagEnd::TableCell => self.end_cell(),
            TagEnd::Link => self.end_link(name),
            _ => {}
        }
    }

    /// A man page has no links, so the place follows the link's text, unless that says it already.
    fn end_link(&mut self, name: &str) {
        if let Some(place) = place_of(&self.link, name)
            && self.line.last() != Some(&roman(&place))
        {
            self.line.push(roman(format!(" (in {place})")));
        }
    }

    /// A row becomes a tagged paragraph. The first column's head is kept if it is a phrase. In a table of more than two
    /// columns, each later cell is a line that starts with its head.
    fn end_cell(&mut self) {
        self.column += 1;
        if self.is_in_table_head {
            let head = self.take_plain();
            if self.column == 1 && head.contains(' ') {
                self.roff.control("PP", []).text([roman(format!("{head}:"))]);
            }
            self.heads.push(head);
        } else if self.column == 1 {
            self.flush("TP", &[]);
        } else {
            if self.heads.len() > 2 {
                self.roff.control("br", []).text([roman(format!("{}:", self.heads[self.column - 1]))]);
            }
            self.roff.text(std::mem::take(&mut self.line));
        }
    }

    fn flush(&mut self, request: &str, arguments: &[&str]) {
        self.roff.control(request, arguments.iter().copied()).text(std::mem::take(&mut self.line));
    }

    fn take_plain(&mut self) -> String {
        let text = |inline| match inline {
            Inline::Roman(text) | Inline::Bold(text) | Inline::Italic(text) => text,
            Inline::LineBreak => " ".into(),
        };
        self.line.drain(..).map(text).collect()
    }
}
