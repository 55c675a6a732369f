//! A screen's rows as text with colours and attributes, for a client that draws them.

use serde::{Serialize, Serializer};

/// Neighbouring cells of a row that look alike.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Span {
    pub text: String,
    #[serde(flatten)]
    pub style: Style,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Style {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fg: Option<Colour>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bg: Option<Colour>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub attributes: Vec<Attribute>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Attribute {
    Bold,
    Dim,
    Italic,
    Underline,
    Inverse,
    /// The cell has the cursor.
    Cursor,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Colour {
    /// One of xterm's 256 colours.
    Indexed(u8),
    Rgb([u8; 3]),
}

impl Serialize for Colour {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Indexed(index) => serializer.serialize_u8(*index),
            Self::Rgb(rgb) => serializer.serialize_str(&format!("#{}", hex::encode(rgb))),
        }
    }
}

impl Style {
    fn of(cell: &vt100::Cell, has_cursor: bool) -> Self {
        let colour = |colour| match colour {
            vt100::Color::Default => None,
            vt100::Color::Idx(index) => Some(Colour::Indexed(index)),
            vt100::Color::Rgb(red, green, blue) => Some(Colour::Rgb([red, green, blue])),
        };
        let attributes = [
            cell.bold().then_some(Attribute::Bold),
            cell.dim().then_some(Attribute::Dim),
            cell.italic().then_some(Attribute::Italic),
            cell.underline().then_some(Attribute::Underline),
            cell.inverse().then_some(Attribute::Inverse),
            has_cursor.then_some(Attribute::Cursor),
        ];
        Self {
            fg: colour(cell.fgcolor()),
            bg: colour(cell.bgcolor()),
            attributes: attributes.into_iter().flatten().collect(),
        }
    }
}

/// Returns a row without the blank cells at its end. `cursor` is a column of this row.
pub(super) fn spans(screen: &vt100::Screen, row: u16, cursor: Option<u16>) -> Vec<Span> {
    let mut spans = Vec::<Span>::new();
    for (column, cell) in (0..).map_while(|column| Some((column, screen.cell(row, column)?))) {
        if cell.is_wide_continuation() {
            continue;
        }
        let text = if cell.has_contents() { cell.contents() } else { " " };
        let style = Style::of(cell, cursor == Some(column));
        match spans.last_mut() {
            Some(last) if last.style == style => last.text.push_str(text),
            _ => spans.push(Span { text: text.to_owned(), style }),
        }
    }
    if let Some(last) = spans.last_mut().filter(|last| last.style == Style::default()) {
        last.text.truncate(last.text.trim_end_matches(' ').len());
    }
    spans.pop_if(|last| last.text.is_empty());
    spans
}
