//! Errors and warnings about a rules file.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    pub file: String,
    pub span: Option<Span>,
    pub message: String,
    /// What to do about it.
    pub hint: Option<String>,
}

/// Lines and columns count from 1, in characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub line: u32,
    pub column: u32,
    pub length: u32,
}

/// One line: `file:line:column: message (hint)`.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if let Some(Span { line, column, .. }) = self.span {
            write!(f, ":{line}:{column}")?;
        }
        write!(f, ": {}", self.message.replace(char::is_control, " "))?;
        match &self.hint {
            Some(hint) => write!(f, " ({})", hint.replace(char::is_control, " ")),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Diagnostic {}
