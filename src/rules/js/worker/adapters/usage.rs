//! Reads from a function's text what it asks of an adapter, so that the load can name what is not
//! there. It does not follow calls to helpers.

use std::convert::Infallible;

use boa_ast::Expression;
use boa_ast::declaration::{Binding, Variable};
use boa_ast::expression::literal::PropertyDefinition;
use boa_ast::expression::operator::binary::BinaryOp;
use boa_ast::function::FunctionBody;
use boa_ast::pattern::{ObjectPatternElement, Pattern};
use boa_ast::property::PropertyName;
use boa_ast::statement::Return;
use boa_ast::visitor::{VisitWith, Visitor};
use boa_interner::Interner;
use serde_json::{Map, Value, json};

use crate::rules::js::worker::caller::{Local, Names};
use crate::rules::js::worker::syntax::{self, Declared, Visited};

/// Stands for the function's argument in a chain. No variable can have this name.
const ARGUMENT: &str = "(argument)";

/// The library's `Usage`.
pub fn of(text: &str) -> Value {
    let mut interner = Interner::new();
    let mut parse = |text: &str| syntax::parse_expression(text, false, &mut interner).ok()?;
    let parsed = parse(text).or_else(|| parse(&format!("{{{text}\n}}")));
    let parts = parsed.as_ref().and_then(|function| match function {
        Expression::ObjectLiteral(object) => match object.properties() {
            [PropertyDefinition::MethodDefinition(m)] => Some((m.parameters(), m.body())),
            _ => None,
        },
        _ => syntax::function_parts(function),
    });
    let mut usage =
        Usage { names: Names::new(&interner), members: Vec::new(), clauses: Vec::new(), depth: 0 };
    if let Some((parameters, body)) = parts {
        if let Some(first) = parameters.as_ref().first().filter(|first| !first.is_rest_param()) {
            usage.take(first.variable().binding(), vec![ARGUMENT.into()]);
            usage.names.bind(first.variable().binding(), vec![ARGUMENT.into()]);
        }
        // A name that is declared again may be something else.
        let mut declared = Declared::default();
        let _ = body.visit_with(&mut declared);
        for sym in declared.names {
            let name = syntax::name(sym, &interner);
            usage.names.locals.push((name.clone(), Local::Member(vec![name])));
        }
        let _ = body.visit_with(&mut usage);
    }
    json!({ "members": usage.members, "clauses": usage.clauses })
}

struct Usage<'a> {
    names: Names<'a>,
    members: Vec<Vec<String>>,
    clauses: Vec<Value>,
    /// How many functions inside the rule are around the node being visited.
    depth: usize,
}

impl Usage<'_> {
    fn note(&mut self, chain: &[String]) {
        if let [first, members @ ..] = chain
            && first == ARGUMENT
        {
            self.members.push(members.iter().take_while(|name| *name != "[]").cloned().collect());
        }
    }

    fn take(&mut self, binding: &Binding, source: Vec<String>) {
        let Binding::Pattern(Pattern::Object(pattern)) = binding else { return };
        for element in pattern.bindings() {
            let (name, inner) = match element {
                ObjectPatternElement::SingleName { name, .. } => (name, None),
                ObjectPatternElement::Pattern { name, pattern, .. } => (name, Some(pattern)),
                _ => continue,
            };
            let Some(key) = self.key(name) else { continue };
            let member = [&source[..], &[key]].concat();
            self.note(&member);
            if let Some(inner) = inner {
                self.take(&Binding::Pattern(inner.clone()), member);
            }
        }
    }

    fn key(&self, name: &PropertyName) -> Option<String> {
        let PropertyName::Literal(id) = name else { return None };
        Some(syntax::name(id.sym(), self.names.interner))
    }

    /// The object literals that `node` may give, each as its keys with the same for their values.
    fn shapes(&self, node: &Expression) -> Vec<Value> {
        match node.flatten() {
            Expression::Conditional(choice) => {
                [self.shapes(choice.if_true()), self.shapes(choice.if_false())].concat()
            }
            Expression::Binary(both) if matches!(both.op(), BinaryOp::Logical(_)) => {
                [self.shapes(both.lhs()), self.shapes(both.rhs())].concat()
            }
            Expression::ObjectLiteral(object) => {
                let members = object.properties().iter().filter_map(|member| self.member(member));
                vec![Value::Object(members.collect::<Map<_, _>>())]
            }
            _ => Vec::new(),
        }
    }

    fn member(&self, member: &PropertyDefinition) -> Option<(String, Value)> {
        match member {
            PropertyDefinition::IdentifierReference(id) => {
                Some((syntax::name(id.sym(), self.names.interner), json!([])))
            }
            PropertyDefinition::Property(name, value) => {
                let key = self.key(name)?;
                let shapes = match value.flatten() {
                    Expression::ArrayLiteral(list) if key == "AND" || key == "OR" => {
                        list.as_ref().iter().flatten().flat_map(|part| self.shapes(part)).collect()
                    }
                    _ => self.shapes(value),
                };
                Some((key, Value::Array(shapes)))
            }
            _ => None,
        }
    }
}

impl<'ast> Visitor<'ast> for Usage<'_> {
    type BreakTy = Infallible;

    fn visit_expression(&mut self, node: &'ast Expression) -> Visited {
        if let Some(chain) = self.names.chain(node) {
            self.note(&chain.names);
        }
        node.visit_with(self)
    }

    fn visit_variable(&mut self, node: &'ast Variable) -> Visited {
        if let Some(source) = node.init().and_then(|value| self.names.chain(value)) {
            self.take(node.binding(), source.names.clone());
            self.names.bind(node.binding(), source.names);
        }
        node.visit_with(self)
    }

    fn visit_return(&mut self, node: &'ast Return) -> Visited {
        if let Some(result) = node.target().filter(|_| self.depth == 0) {
            self.clauses.extend(self.shapes(result));
        }
        node.visit_with(self)
    }

    fn visit_property_definition(&mut self, node: &'ast PropertyDefinition) -> Visited {
        if let PropertyDefinition::Property(name, value) = node
            && self.key(name).is_some_and(|key| key == "where")
        {
            self.clauses.extend(self.shapes(value));
        }
        node.visit_with(self)
    }

    fn visit_function_body(&mut self, node: &'ast FunctionBody) -> Visited {
        self.depth += 1;
        node.visit_with(self)?;
        self.depth -= 1;
        Visited::Continue(())
    }
}
