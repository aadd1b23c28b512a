use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::limits::FIREBASE_EXPRESSION_NESTING;
use crate::rules::firebase::strict_json;
use crate::tree::Key;

const FILE: &str = r#"/* Notes */ {
  "rules": { // closed by default
    "notes": {
      ".indexOn": ["by/id", ".value", "by/id",],
      "drafts": {},
      "$id": {
        ".read": "
          // the owner's
          auth.uid == $id",
        ".validate": false,
      },
    },
  },
}"#;

/// The text under a diagnostic's span.
fn marked(source: &str, diagnostic: &Diagnostic) -> String {
    let span = diagnostic.span.unwrap();
    let line = source.split('\n').nth(span.line as usize - 1).unwrap();
    line.chars().skip(span.column as usize - 1).take(span.length as usize).collect()
}

fn assert_refused(source: &str, mark: &str, message: &str) {
    let error = load("r.json", source).err().unwrap_or_else(|| panic!("{source} loaded"));
    assert_eq!(marked(source, &error), mark, "{source}: {error}");
    assert!(error.message.contains(message) && error.hint.is_some(), "{source}: {error}");
}

#[test]
fn a_file_becomes_nodes() {
    let rules = load("r.json", FILE).unwrap();
    let notes = &rules.root.exact[&Key::from("notes")];
    assert_eq!(notes.index, [Path::root(), Path::parse("by/id")]);
    assert!(notes.exact.contains_key(&Key::from("drafts")));
    assert_eq!(notes.wildcard.as_ref().unwrap().validate.len(), 1);
    let listed: Vec<_> = rules.rules().iter().map(|r| (format!("{r:?}"), r.line)).collect();
    let expected = [("/notes/$id read", 7), ("/notes/$id validate", 10)];
    assert_eq!(listed, expected.map(|(rule, line)| (rule.to_owned(), Some(line))));
    assert_eq!(rules.warnings, []);
}

#[test]
fn strict_json_keeps_order_and_drops_the_extras() {
    let source = "{\"z\": [1, null,], /* c */ \"a\": \"x\n// \\ud83d\\ude00\",}";
    assert_eq!(strict_json(source).unwrap(), r#"{"z":[1,null],"a":"x\n// 😀"}"#);
    assert_eq!(strict_json("{"), None);
}

#[test]
fn a_bad_file_is_refused_at_the_fault() {
    assert_refused(r#"{"rule": {}}"#, "{", "no `rules`");
    assert_refused(r#"{"rules": {}, "x": 1}"#, r#""x""#, "only `rules`");
    assert_refused(r#"{"rules": {}} }"#, "}", "end of the file");
    for (inner, mark, message) in [
        (r#"".raed": true"#, r#"".raed""#, "unknown kind"),
        (r#"".read": 1"#, "1", "not a rule"),
        (r#"".read": True"#, "True", "not a JSON value"),
        (r#"".read": true ".write": true"#, "\"", "expected `,`"),
        (r#"".read": "'a'.matches(/\d/)""#, r"\d", "invalid escape"),
        (r#""a": {}, "\u0061": {}"#, r#""\u0061""#, "duplicate"),
        (r#""$a": {}, "$b": {}"#, r#""$b""#, "already has a wildcard"),
        (r#""$a": {"b": {"$a": {}}}"#, r#""$a""#, "has this name"),
        (r#""a/b": {}"#, r#""a/b""#, "cannot hold `/`"),
        (r#""é#": {}"#, r#""é#""#, "illegal key"),
        (r#""a": true"#, "true", "expected an object"),
        (r#"".indexOn": ["a", 7]"#, "7", "cannot be indexed"),
        (r#""$a": {}, "b": {".read": "$a == 'x'"}"#, "$a", "unknown wildcard"),
        ("\".read\": \"'\\u00e9' == \\\"é\\\" &&\n newData.exists()\"", "newData", "a read has no"),
        ("/* open", "/*", "never ends"),
    ] {
        assert_refused(&format!("{{\"rules\": {{\n{inner}}}}}"), mark, message);
    }
}

#[test]
fn a_bad_expression_is_refused_at_the_fault() {
    for (rule, mark, message) in [
        ("auth.token.admin", "auth.token.admin", "a rule must be a boolean"),
        ("true && data.val()", "data.val()", "`&&` must be a boolean"),
        ("!auth", "auth", "must be a boolean"),
        ("now > 1 ? true : 0", "now > 1 ? true : 0", "must be a boolean"),
        ("data.child('a') == 1", "data.child('a')", "`==` must be a number, a string"),
        ("now < null", "null", "must be a number or a string"),
        ("'6' / 2 == 3", "'6'", "must be a number"),
        ("data.child(1).exists()", "1", "must be a string"),
        ("data.hasChildren(['a', now])", "now", "must be a string"),
        ("data.hasChildren('a')", "'a'", "takes one list"),
        ("data.exists(1)", "exists", "takes no arguments"),
        ("data.exists", "exists", "no property `exists`"),
        ("data.val().name == 1", "name", "no property `name`"),
        ("auth.uid.trim() == ''", "trim", "no method `trim`"),
        ("data[auth.uid]()", "auth.uid", "cannot be computed"),
        ("query.limit == 1", "limit", "no property"),
        ("user == 1", "user", "unknown variable"),
        ("auth.uid = 'a'", "=", "expected an operator"),
        ("now++ > 1", "++", "do not have this operator"),
        ("now == 010", "010", "invalid number"),
        ("auth.uid.matches('a')", "'a'", "takes a regular expression"),
        ("auth.uid.matches(/a/m)", "m", "unsupported flags"),
        ("auth.uid.matches(/a|^b/)", "^", "anchor"),
        ("auth.uid.matches(/(a$)/)", "$", "anchor"),
        ("auth.uid.matches(/(|a)/)", "|", "alternative is empty"),
        ("auth.uid.matches(/(?=a)/)", "?", "nothing to repeat"),
        ("auth.uid.matches(/a)(b/)", ")", "closes no group"),
        ("auth.uid.matches(/a{3,2}/)", "{3,2}", "invalid count"),
        ("auth.uid.matches(/[z-a]/)", "z-a", "range is empty"),
        ("auth.uid.matches(/a{9999}{9999}/)", "/a{9999}{9999}/", "too complex"),
    ] {
        assert_refused(&json!({"rules": {".read": rule}}).to_string(), mark, message);
    }
}

#[test]
fn likely_mistakes_are_warnings() {
    let source = r#"{"rules": {
        "a": {"b": {".read": false, ".write": "auth != null"}, "c": {".read": true},
              ".read": "true"},
        "d": {".read": false, ".write": true, "e": {".validate": false}},
        "f": {".write": "now < 1900000000000"}
    }}"#;
    let warnings = load("r.json", source).unwrap().warnings;
    let found: Vec<_> = warnings.iter().map(|w| (w.span.unwrap().line, &*w.message)).collect();
    let dead = "this rule has no effect: `.read` on line 3 already allows everyone";
    let open = "anyone can write here, without signing in";
    assert_eq!(found, [(2, dead), (4, open), (5, open)]);
}

#[test]
fn nesting_is_bounded_but_length_is_not() {
    let shapes = [
        ("", "(", "true", ")", ""),
        ("", "!", "true", "", ""),
        ("", "true && (", "true", ")", ""),
        ("", "false ? false : ", "true", "", ""),
        ("", "", "1", " + 1", " > 0"),
        ("", "", "auth", ".a", " == 1"),
        ("", "auth[", "'a'", "]", " == 1"),
        ("", "", "data", ".child('a')", ".exists()"),
        ("", "root.child(", "'a'", ").val()", " == 1"),
        ("", "", "'a'", ".replace('a', 'a')", " == 1"),
        ("'a'.matches(/", "(", "a", ")+", "/)"),
    ];
    for (start, open, core, close, end) in shapes {
        let rule = |n| format!("{start}{}{core}{}{end}", open.repeat(n), close.repeat(n));
        let error = load_rule(&rule(20_000)).err().unwrap();
        assert!(error.message.contains("too"), "{error}");
        let mut depths = (16..=FIREBASE_EXPRESSION_NESTING).rev();
        let deepest = depths.find_map(|n| load_rule(&rule(n)).ok()).unwrap();
        assert_ne!(Request::default().run(&deepest).0, Outcome::Overran);
    }
    let groups = format!("'a'.matches(/{}a{}/)", "(".repeat(1000), ")+".repeat(1000));
    assert!(load_rule(&groups).err().unwrap().message.contains("too complex"));
    assert_refused(&"[".repeat(100_000), "[", "nested too deeply");
    Request::default().holds(&[&format!("{}true", "now == 1 || ".repeat(5_000))]);
}

proptest! {
    #[test]
    fn a_damaged_file_loads_or_is_refused_with_a_place(
        cut in 0..FILE.len(),
        length in 0..4_usize,
        patch in r#"[\\"'/*{}\[\],:$.é😀u0 \n]{0,4}"#,
    ) {
        let source = format!("{}{patch}{}", &FILE[..cut], &FILE[FILE.len().min(cut + length)..]);
        match load("r.json", &source) {
            Ok(_) => prop_assert!(strict_json(&source).is_some()),
            Err(error) => prop_assert!(marked(&source, &error).len() <= source.len()),
        }
    }

    #[test]
    fn a_small_pattern_is_refused_only_for_its_syntax(
        parts in prop::collection::vec(
            select(&["a", "é", "\\", "\\W", "[", "[^", "]", "-", "(", ")", "|", "*", "?", "{2}", "{", "^", "$", "."][..]),
            1..8,
        ),
    ) {
        if let Err(error) = load_rule(&format!("'a'.matches(/{}/i)", parts.concat())) {
            prop_assert!(!error.message.contains("too complex"), "{error}");
        }
    }
}
