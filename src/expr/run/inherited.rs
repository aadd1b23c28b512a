//! The names that values inherit. A function is not a value here, so reading one gives up, while
//! any other missing name is undefined. Data objects inherit nothing.

use super::value::Js;
use super::{Exception, Stop};

const OBJECT: &str = "__defineGetter__ __defineSetter__ __lookupGetter__ __lookupSetter__ \
    __proto__ constructor hasOwnProperty isPrototypeOf propertyIsEnumerable toLocaleString \
    toString valueOf";

const NUMBER: &str = "toExponential toFixed toPrecision";

const STRING: &str = "anchor at big blink bold charAt charCodeAt codePointAt concat endsWith \
    fixed fontcolor fontsize includes indexOf isWellFormed italics lastIndexOf link localeCompare \
    match matchAll normalize padEnd padStart repeat replace replaceAll search slice small split \
    startsWith strike sub substr substring sup toLocaleLowerCase toLocaleUpperCase toLowerCase \
    toUpperCase toWellFormed trim trimEnd trimLeft trimRight trimStart";

const ARRAY: &str = "at concat copyWithin entries every fill filter find findIndex findLast \
    findLastIndex flat flatMap forEach includes indexOf join keys lastIndexOf map pop push reduce \
    reduceRight reverse shift slice some sort splice toReversed toSorted toSpliced unshift values \
    with";

/// What a lookup here costs, in steps.
pub const LOOKUP_STEPS: usize = 16;

fn lists(names: &str, name: &str) -> bool {
    names.split_ascii_whitespace().any(|listed| listed == name)
}

pub fn is_inherited_by_all(name: &str) -> bool {
    lists(OBJECT, name)
}

pub fn is_inherited(value: &Js<'_>, name: &str) -> bool {
    let own = match value {
        Js::Bool(_) => "",
        Js::Number(_) => NUMBER,
        Js::String(_) => STRING,
        _ if value.is_array() => ARRAY,
        _ => return false,
    };
    lists(own, name) || is_inherited_by_all(name)
}

/// The end of a call to a method that the evaluator does not have for this value.
pub fn no_method<'a>(value: &Js<'a>, name: &'static str) -> Stop<'a> {
    if is_inherited(value, name) {
        Stop::GaveUp
    } else {
        Stop::Threw(Exception::NotAFunction(name))
    }
}
