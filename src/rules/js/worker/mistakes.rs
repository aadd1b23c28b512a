//! Warns of JavaScript that is valid but probably wrong in a rule.
//!
//! It goes by the usual names of variables, so it also sees into helpers that keep those names.
//! A function that checks the caller in any other way is given the benefit of the doubt.

use std::convert::Infallible;

use boa_ast::declaration::{Binding, Variable};
use boa_ast::expression::OptionalOperationKind;
use boa_ast::expression::access::{PropertyAccess, PropertyAccessField};
use boa_ast::expression::literal::{LiteralKind, PropertyDefinition};
use boa_ast::expression::operator::Binary;
use boa_ast::expression::operator::binary::{BinaryOp, RelationalOp};
use boa_ast::function::{FormalParameterList, FunctionBody};
use boa_ast::property::PropertyName;
use boa_ast::visitor::{NodeRef, VisitWith, Visitor};
use boa_ast::{Expression, Spanned};
use boa_interner::Interner;

use super::outline::Outline;
use super::syntax::{self, Visited};
use crate::rules::js::problem;
use crate::rules::{Diagnostic, Span};

/// The names under which rules get stored or written data.
const DATA: [&str; 9] =
    ["data", "newData", "root", "newRoot", "doc", "existingDoc", "value", "row", "input"];
const EDGEBASE_RULES: [&str; 6] = ["read", "insert", "update", "delete", "access", "canCreate"];

pub fn in_file(file: NodeRef<'_>, outline: &Outline, interner: &Interner) -> Vec<Diagnostic> {
    let mut finder = Finder::new(interner, false);
    let _ = finder.visit(file);
    for (key, written) in outline.objects.iter().flat_map(|object| &object.keys) {
        for (earlier, later) in written.iter().zip(written.iter().skip(1)) {
            let line = earlier.span.line;
            let message = format!("duplicate key `{key}`: this replaces the one on line {line}");
            let hint = "merge the two; join conditions with &&";
            finder.found.push(problem(Some(later.span), message, hint));
        }
    }
    finder.found
}

/// `key` is where the rule's key stands in `source`.
pub fn in_string_rule(text: &str, source: &str, key: Option<Span>) -> Vec<Diagnostic> {
    let mut interner = Interner::new();
    let Ok(Some(rule)) = syntax::parse_expression(text, true, &mut interner) else {
        return Vec::new();
    };
    let mut finder = Finder::new(&interner, true);
    let _ = finder.visit_expression(&rule);
    finder.end_rule();
    let is_on_key_line = |word: &Span| Some(word.line) == key.map(|key| key.line);
    let span = syntax::find_word(source, text, key).filter(is_on_key_line).or(key);
    finder.found.into_iter().map(|warning| Diagnostic { span, ..warning }).collect()
}

/// What an expression gives when the caller is anonymous.
#[derive(Clone, Copy, PartialEq)]
enum Identity {
    Undefined,
    Null,
}

/// A variable and the members taken from it, as in `auth?.id`.
#[derive(Default)]
struct Chain {
    names: Vec<String>,
    /// How many names come before the first `?.`.
    optional_at: Option<usize>,
}

struct Finder<'a> {
    interner: &'a Interner,
    is_string_rule: bool,
    found: Vec<Diagnostic>,
    /// How many functions are around the node being visited.
    depth: usize,
    /// About the outermost of them: what is wrong unless it checks the caller, whether it does, and
    /// its variables that hold an identity.
    suspects: Vec<Diagnostic>,
    checks_caller: bool,
    aliases: Vec<(String, Identity)>,
    /// It is an EdgeBase rule, whose `auth` may be null.
    has_nullable_auth: bool,
}

impl<'a> Finder<'a> {
    fn new(interner: &'a Interner, is_string_rule: bool) -> Self {
        let (found, suspects, aliases, depth, checks_caller, has_nullable_auth) =
            Default::default();
        Self {
            interner,
            is_string_rule,
            found,
            depth,
            suspects,
            checks_caller,
            aliases,
            has_nullable_auth,
        }
    }

    fn end_rule(&mut self) {
        let suspects = std::mem::take(&mut self.suspects);
        self.found.extend(suspects.into_iter().next().filter(|_| !self.checks_caller));
        (self.checks_caller, self.has_nullable_auth) = (false, false);
        self.aliases.clear();
    }

    fn suspect(&mut self, node: &impl Spanned, message: impl Into<String>, hint: &str) {
        self.suspects.push(problem(Some(syntax::span_of(node.span())), message, hint));
    }

    fn field(&self, field: &PropertyAccessField) -> String {
        match field {
            PropertyAccessField::Const(id) => syntax::name(id.sym(), self.interner),
            PropertyAccessField::Expr(_) => "[]".into(),
        }
    }

    fn chain(&self, node: &Expression) -> Option<Chain> {
        let mut chain = Chain::default();
        match node.flatten() {
            Expression::Identifier(id) => chain.names.push(syntax::name(id.sym(), self.interner)),
            Expression::PropertyAccess(PropertyAccess::Simple(access)) => {
                chain = self.chain(access.target())?;
                chain.names.push(self.field(access.field()));
            }
            Expression::Optional(optional) => {
                chain = self.chain(optional.target())?;
                chain.optional_at = chain.optional_at.or(Some(chain.names.len()));
                for step in optional.chain() {
                    let OptionalOperationKind::SimplePropertyAccess { field } = step.kind() else {
                        return None;
                    };
                    chain.names.push(self.field(field));
                }
            }
            _ => return None,
        }
        Some(chain)
    }

    fn identity(&self, node: &Expression) -> Option<Identity> {
        match node.flatten() {
            Expression::Await(awaited) => return self.identity(awaited.target()),
            Expression::Call(call) => {
                let is_asked = self.chain(call.function())?.names.last()? == "getUserIdentity";
                return is_asked.then_some(Identity::Null);
            }
            _ => {}
        }
        let Chain { names, optional_at } = self.chain(node)?;
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        let is_undefined = match names[..] {
            [name] => return self.aliases.iter().find(|(alias, _)| alias == name).map(|a| a.1),
            ["admin", "uid" | "username"] | [_, "admin", "uid" | "username"] => true,
            ["admin", "claims", _, ..] => optional_at.is_some_and(|at| at <= 2),
            ["auth" | "session", ..] => optional_at == Some(1),
            _ => false,
        };
        is_undefined.then_some(Identity::Undefined)
    }

    /// Returns whether the comparison is a suspect, and so no check of the caller.
    fn compare(&mut self, node: &Binary, mine: &Expression, other: &Expression) -> bool {
        let (is_strict, is_equal) = match node.op() {
            BinaryOp::Relational(RelationalOp::StrictEqual) => (true, true),
            BinaryOp::Relational(RelationalOp::StrictNotEqual) => (true, false),
            BinaryOp::Relational(RelationalOp::Equal) => (false, true),
            BinaryOp::Relational(RelationalOp::NotEqual) => (false, false),
            _ => return false,
        };
        let is_null =
            matches!(other.flatten(), Expression::Literal(l) if *l.kind() == LiteralKind::Null);
        let spelt = self.chain(mine).map(|chain| chain.names.join(".")).unwrap_or_default();
        let identity = self.identity(mine);
        if is_null && (spelt == "admin" || (is_strict && identity == Some(Identity::Undefined))) {
            let message =
                format!("this comparison is always {}: `{spelt}` is never null", !is_equal);
            let hint =
                "an anonymous caller's id is undefined; compare the id with != null or == null";
            self.suspect(node, message, hint);
            return true;
        }
        let names = self.chain(other).map(|chain| chain.names).unwrap_or_default();
        let may_be_missing = match &names[..] {
            [] => false,
            [name] => !is_strict && DATA.contains(&name.as_str()),
            [.., last] => {
                names.iter().any(|n| DATA.contains(&n.as_str())) && !last.starts_with('$')
            }
        };
        let can_match =
            identity.is_some_and(|identity| identity == Identity::Undefined || !is_strict);
        if self.is_string_rule || !may_be_missing || !can_match {
            return false;
        }
        let message = format!(
            "this takes an anonymous caller for the owner when `{}` is missing",
            names.join(".")
        );
        self.suspect(node, message, "first check that the caller is signed in");
        true
    }

    fn look_at(&mut self, node: &Expression) {
        if let Expression::Call(call) = node
            && let Some(Chain { names, .. }) = self.chain(call.function())
            && let [first, .., last] = &names[..]
            && last == "hasOwnProperty"
            && (DATA.contains(&first.as_str()) || first == "admin")
            && !self.is_string_rule
        {
            let message = "data inherits nothing, so calling `hasOwnProperty` on it throws";
            let span = syntax::span_of(call.function().span());
            self.found.push(problem(Some(span), message, "write Object.hasOwn(object, key)"));
        }
    }

    fn note_rule(&mut self, name: &PropertyName, parameters: &FormalParameterList) {
        let is_named = |id: &boa_ast::expression::Identifier, names: &[&str]| {
            names.contains(&syntax::name(id.sym(), self.interner).as_str())
        };
        let first = parameters.as_ref().first().map(|first| first.variable().binding());
        self.has_nullable_auth |= self.depth == 0
            && matches!(name, PropertyName::Literal(id) if is_named(id, &EDGEBASE_RULES))
            && matches!(first, Some(Binding::Identifier(id)) if is_named(id, &["auth"]));
    }
}

impl<'ast> Visitor<'ast> for Finder<'_> {
    type BreakTy = Infallible;

    fn visit_expression(&mut self, node: &'ast Expression) -> Visited {
        if let Expression::Binary(binary) = node {
            let (left, right) = (binary.lhs(), binary.rhs());
            if self.compare(binary, left, right) || self.compare(binary, right, left) {
                return Visited::Continue(());
            }
        }
        self.look_at(node);
        if let Some(Chain { names, optional_at: None }) = self.chain(node)
            && self.has_nullable_auth
            && names.len() > 1
            && names[0] == "auth"
        {
            let message = "`auth` is null for an anonymous caller, so this throws";
            self.suspect(node, message, "start with auth !== null &&");
            return Visited::Continue(());
        }
        let is_caller = matches!(node, Expression::Identifier(id)
            if ["admin", "auth", "session"].contains(&&*syntax::name(id.sym(), self.interner)));
        self.checks_caller |= is_caller || self.identity(node).is_some();
        node.visit_with(self)
    }

    fn visit_variable(&mut self, node: &'ast Variable) -> Visited {
        if let (Binding::Identifier(id), Some(value)) = (node.binding(), node.init())
            && let Some(identity) = self.identity(value)
        {
            self.aliases.push((syntax::name(id.sym(), self.interner), identity));
            return Visited::Continue(());
        }
        node.visit_with(self)
    }

    fn visit_property_definition(&mut self, node: &'ast PropertyDefinition) -> Visited {
        match node {
            PropertyDefinition::MethodDefinition(m) => self.note_rule(m.name(), m.parameters()),
            PropertyDefinition::Property(name, value) => {
                if let Some((parameters, _)) = syntax::function_parts(value) {
                    self.note_rule(name, parameters);
                }
            }
            _ => {}
        }
        node.visit_with(self)
    }

    fn visit_function_body(&mut self, node: &'ast FunctionBody) -> Visited {
        let is_outermost = self.depth == 0 && !self.is_string_rule;
        self.checks_caller &= !is_outermost;
        self.depth += 1;
        node.visit_with(self)?;
        self.depth -= 1;
        if is_outermost {
            self.end_rule();
        }
        Visited::Continue(())
    }
}
