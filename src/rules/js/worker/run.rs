//! Runs a batch of calls.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;

use boa_engine::builtins::object::OrdinaryObject;
use boa_engine::object::builtins::JsPromise;
use boa_engine::property::{PropertyDescriptor, PropertyKey};
use boa_engine::{
    Context, JsNativeError, JsObject, JsResult, JsString, JsValue, NativeFunction, js_string,
};
use bytes::Buf;

use super::engine::{self, Engine, Jobs};
use super::link::Link;
use super::values::constant;
use super::views::Views;
use super::walk::Functions;
use crate::rules::js::manifest::{Manifest, Variable};
use crate::rules::js::wire::{self, result};

pub struct Runner {
    engine: Engine,
    link: Rc<Link>,
    views: Rc<RefCell<Views>>,
    jobs: Rc<Jobs>,
    current: Rc<Current>,
    /// By id. A constant has none.
    rules: Vec<Option<Rule>>,
    /// The library's `frame`, and [`judge_current`] as its argument.
    frame: JsObject,
    judge: JsValue,
    /// Getters, for a rule that may never look at these.
    lazy_root: PropertyDescriptor,
    lazy_now: PropertyDescriptor,
}

struct Rule {
    function: JsObject,
    variables: Vec<(PropertyKey, Variable)>,
    is_guess: bool,
}

/// The call that is running.
#[derive(Default)]
struct Current {
    rule_and_argument: Cell<Option<(JsObject, JsValue)>>,
    verdict: Cell<Option<Result<bool, String>>>,
    root: RefCell<JsValue>,
    root_was_read: Cell<bool>,
}

impl Runner {
    pub fn new(
        mut engine: Engine,
        manifest: &Manifest,
        functions: Functions,
        link: Rc<Link>,
    ) -> io::Result<Self> {
        let rules = manifest.rules.iter().zip(functions).map(|(spec, function)| {
            let variables = spec.inputs.variables.iter();
            let variables =
                variables.map(|(name, v)| (JsString::from(&**name).into(), *v)).collect();
            Some(Rule { function: function?, variables, is_guess: spec.inputs.is_guess })
        });
        let frame = engine.library("frame").map_err(engine::broken)?;
        let context = &mut engine.context;
        super::builtins::lock(context).map_err(engine::broken)?;
        let current = Rc::new(Current::default());
        context.insert_data(current.clone());
        context.runtime_limits_mut().set_backtrace_limit(0);
        let function = |body| NativeFunction::from_fn_ptr(body).to_js_function(context.realm());
        let getter = |body| {
            let property = PropertyDescriptor::builder().get(function(body));
            property.set(JsValue::undefined()).enumerable(true).configurable(false).build()
        };
        Ok(Self {
            link,
            views: Views::of(context),
            jobs: Jobs::of(context),
            current,
            rules: rules.collect(),
            frame,
            judge: function(judge_current).into(),
            lazy_root: getter(|_, _, context| Ok(Current::of(context).read_root())),
            lazy_now: getter(|_, _, context| Ok(now(context))),
            engine,
        })
    }

    pub fn run_batch(&mut self, mut calls: &[u8]) -> io::Result<()> {
        while !calls.is_empty() {
            self.run_call(&mut calls)?;
        }
        self.link.end()?;
        self.views.borrow_mut().end_batch();
        self.engine.context.clear_kept_objects();
        Ok(())
    }

    fn run_call(&mut self, input: &mut &[u8]) -> io::Result<()> {
        let Engine { context, clock, .. } = &mut self.engine;
        let rule = self.rules.get(input.try_get_u32_le()? as usize).and_then(Option::as_ref);
        let rule = rule.ok_or_else(wire::malformed)?;
        clock.now_ms.set(input.try_get_u64_le()?);
        clock.was_read.set(false);

        let argument = JsObject::new(context.root_shape(), None, OrdinaryObject).upcast();
        for (name, variable) in &rule.variables {
            let mut take = || self.views.borrow_mut().take_input(input, context);
            let property = match variable {
                Variable::Now if rule.is_guess => self.lazy_now.clone(),
                Variable::Now => constant(now(context)),
                Variable::Root => {
                    self.current.root.replace(take().map_err(engine::broken)?);
                    match rule.is_guess {
                        true => self.lazy_root.clone(),
                        false => constant(self.current.read_root()),
                    }
                }
                _ => constant(take().map_err(engine::broken)?),
            };
            argument.insert_property(name.clone(), property);
        }

        // boa leaves values on its stack when an error ends a call from Rust, until no call fits.
        // A JavaScript frame that returns normally drops them, so each rule runs under one.
        self.current.rule_and_argument.set(Some((rule.function.clone(), argument.into())));
        let judge = std::slice::from_ref(&self.judge);
        self.frame.call(&JsValue::undefined(), judge, context).map_err(engine::broken)?;
        self.jobs.clear();
        self.current.root.take();

        let mut views = self.views.borrow_mut();
        let out = &mut views.reads;
        out.extend(clock.was_read.get().then_some(result::READ_CLOCK));
        out.extend(self.current.root_was_read.take().then_some(result::READ_ROOT));
        match self.current.verdict.take().expect("the frame calls the judge") {
            Ok(passed) => out.push(if passed { result::PASSED } else { result::FAILED }),
            Err(cause) => {
                out.push(result::THREW);
                wire::put_text(out, &cause);
            }
        }
        self.link.push_result(out);
        views.end_call();
        Ok(())
    }
}

impl Current {
    fn of(context: &Context) -> Rc<Self> {
        context.get_data().cloned().expect("the runner installed it")
    }

    fn read_root(&self) -> JsValue {
        self.root_was_read.set(true);
        self.root.borrow().clone()
    }
}

fn now(context: &Context) -> JsValue {
    (context.clock().system_time_millis() as f64).into()
}

fn judge_current(_: &JsValue, _: &[JsValue], context: &mut Context) -> JsResult<JsValue> {
    let current = Current::of(context);
    let (rule, argument) = current.rule_and_argument.take().expect("the runner set them");
    let verdict =
        judge(&rule, argument, context).map_err(|error| engine::describe(&error, context));
    current.verdict.set(Some(verdict));
    Ok(JsValue::undefined())
}

fn judge(rule: &JsObject, argument: JsValue, context: &mut Context) -> JsResult<bool> {
    let result = rule.call(&JsValue::undefined(), &[argument], context)?;
    let promise = match (result.as_promise(), result.as_object()) {
        (Some(promise), _) => promise,
        (_, Some(object)) if object.get(js_string!("then"), context)?.is_callable() => {
            JsPromise::resolve(result, context)?
        }
        _ => return Ok(result.to_boolean()),
    };
    let settled = engine::settle(&promise, context)?;
    let never = || JsNativeError::error().with_message("the rule's promise never settles").into();
    settled.map(|value| value.to_boolean()).ok_or_else(never)
}
