//! Decodes text files as editors save them: UTF-8 or UTF-16, with or without a byte-order mark.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the file is not valid {encoding} here; save it as UTF-8")]
pub struct Undecodable {
    pub encoding: &'static str,
    pub line: u32,
    pub column: u32,
}

/// The encoding of a file that starts with `head`, and the length of its byte-order mark.
pub fn detect(head: &[u8]) -> (&'static Encoding, usize) {
    // Code and JSON start with an ASCII character, which has a zero byte in UTF-16.
    Encoding::for_bom(head).unwrap_or(match head {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// The text, with every kind of line ending as `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, Undecodable> {
    let (encoding, mark) = detect(bytes);
    let mut text = String::with_capacity(bytes.len() * 2 + 16);
    let (result, _) = encoding
        .new_decoder_without_bom_handling()
        .decode_to_string_without_replacement(&bytes[mark..], &mut text, true);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if result == DecoderResult::InputEmpty {
        return Ok(text);
    }
    Err(Undecodable {
        encoding: encoding.name(),
        line: text.matches('\n').count() as u32 + 1,
        column: text.chars().rev().take_while(|&c| c != '\n').count() as u32 + 1,
    })
}
