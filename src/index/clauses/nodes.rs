//! Reads and builds the planner's lists and expressions.

use pgrx::pg_sys::{self, BoolExpr, Const, Datum, FuncExpr, List, Node, NodeTag, Oid, OpExpr};
use pgrx::pg_sys::{PlannerInfo, RestrictInfo};
use pgrx::{PgList, is_a};

/// The members of a list, copied, so that the list may change while they are visited.
pub unsafe fn members<T>(list: *mut List) -> Vec<*mut T> {
    // SAFETY: the list is one of pointers.
    unsafe { PgList::<T>::from_pg(list) }.iter_ptr().collect()
}

pub fn list_of<T>(members: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: the list starts empty, and holds only pointers.
    let append = |list, member: *mut T| unsafe { pg_sys::lappend(list, member.cast()) };
    members.into_iter().fold(std::ptr::null_mut(), append)
}

/// The two arguments of a call.
pub unsafe fn pair(arguments: *mut List) -> Option<[*mut Node; 2]> {
    // SAFETY: the list is one of expressions.
    let arguments = unsafe { PgList::<Node>::from_pg(arguments) };
    (arguments.len() == 2).then_some([arguments.head()?, arguments.tail()?])
}

/// The function and arguments of an operator or a call.
unsafe fn any_call(node: *mut Node) -> Option<(Oid, *mut List)> {
    // SAFETY: the tag gives the node's type.
    unsafe {
        match node.as_ref()?.type_ {
            NodeTag::T_OpExpr => {
                let operator = &*node.cast::<OpExpr>();
                // The planner leaves the function out of an operator that it has commuted.
                let function = Some(operator.opfuncid).filter(|oid| *oid != pg_sys::InvalidOid);
                Some((function.unwrap_or_else(|| pg_sys::get_opcode(operator.opno)), operator.args))
            }
            NodeTag::T_FuncExpr => {
                Some(((*node.cast::<FuncExpr>()).funcid, (*node.cast::<FuncExpr>()).args))
            }
            _ => None,
        }
    }
}

/// The same, if it has two arguments.
pub unsafe fn binary_call(node: *mut Node) -> Option<(Oid, [*mut Node; 2])> {
    // SAFETY: the node is an expression.
    unsafe { any_call(node).and_then(|(function, arguments)| Some((function, pair(arguments)?))) }
}

/// The same, if it has one.
pub unsafe fn unary_call(node: *mut Node) -> Option<(Oid, *mut Node)> {
    // SAFETY: the node is an expression, and so are its arguments.
    unsafe {
        let (function, arguments) = any_call(node)?;
        (arguments.as_ref()?.length == 1).then(|| (function, pg_sys::list_nth(arguments, 0).cast()))
    }
}

/// The node, if it is an AND or an OR.
pub unsafe fn junction(node: *mut Node) -> Option<*mut BoolExpr> {
    let junction = node.cast::<BoolExpr>();
    // SAFETY: the tag gives the node's type.
    unsafe {
        is_a(node, NodeTag::T_BoolExpr) && (*junction).boolop != pg_sys::BoolExprType::NOT_EXPR
    }
    .then_some(junction)
}

/// Calls `visit` on the clause, and on each of those within it if it is an OR.
pub unsafe fn for_each_clause(node: *mut Node, visit: &mut impl FnMut(*mut RestrictInfo)) {
    // SAFETY: the tag gives the node's type.
    unsafe {
        if is_a(node, NodeTag::T_RestrictInfo) {
            visit(node.cast());
            for_each_clause((*node.cast::<RestrictInfo>()).orclause.cast(), visit);
        } else if let Some(junction) = junction(node) {
            members((*junction).args).into_iter().for_each(|arm| for_each_clause(arm, visit));
        }
    }
}

/// What is known of an expression's value while planning.
pub enum Known {
    Value(Oid, Datum),
    Null,
    Unknown,
}

/// The likely value of an expression. Parameters and stable functions count, so it is fit only for
/// estimates.
pub unsafe fn likely_value(root: *mut PlannerInfo, node: *mut Node) -> Known {
    // SAFETY: the tag gives the node's type.
    unsafe {
        let node = pg_sys::estimate_expression_value(root, node);
        match is_a(node, NodeTag::T_Const).then(|| &*node.cast::<Const>()) {
            Some(constant) if constant.constisnull => Known::Null,
            Some(constant) => Known::Value(constant.consttype, constant.constvalue),
            None => Known::Unknown,
        }
    }
}

/// A float or an integer datum, of a type that is no domain.
pub fn number(type_oid: Oid, datum: Datum) -> f64 {
    match type_oid {
        pg_sys::FLOAT4OID => f32::from_bits(datum.value() as u32).into(),
        pg_sys::INT2OID => (datum.value() as i16).into(),
        pg_sys::INT4OID => (datum.value() as i32).into(),
        pg_sys::INT8OID => datum.value() as i64 as f64,
        _ => f64::from_bits(datum.value() as u64),
    }
}

/// The value of a float or an integer, if it is a constant and not NULL.
pub unsafe fn constant_number(node: *mut Node) -> Option<f64> {
    // SAFETY: the tag gives the node's type.
    unsafe {
        let constant = is_a(node, NodeTag::T_Const).then(|| &*node.cast::<Const>())?;
        let value = || number(pg_sys::getBaseType(constant.consttype), constant.constvalue);
        (!constant.constisnull).then(value)
    }
}

pub unsafe fn float8_constant(value: f64) -> *mut Node {
    let (datum, none) = (value.to_bits().into(), pg_sys::InvalidOid);
    // SAFETY: a `float8` is passed by value.
    unsafe { pg_sys::makeConst(pg_sys::FLOAT8OID, -1, none, 8, datum, false, true) }.cast()
}

/// A float or an integer expression, cast to `float8`.
pub unsafe fn as_float8(node: *mut Node) -> *mut Node {
    // SAFETY: the node is an expression, of the type that the cast takes.
    unsafe {
        let cast = match pg_sys::getBaseType(pg_sys::exprType(node)) {
            pg_sys::FLOAT4OID => pg_sys::F_FLOAT8_FLOAT4,
            pg_sys::INT2OID => pg_sys::F_FLOAT8_INT2,
            pg_sys::INT4OID => pg_sys::F_FLOAT8_INT4,
            pg_sys::INT8OID => pg_sys::F_FLOAT8_INT8,
            _ => return node,
        };
        call(cast.into(), pg_sys::FLOAT8OID, &[node])
    }
}

pub unsafe fn call(function: Oid, result: Oid, arguments: &[*mut Node]) -> *mut Node {
    let (arguments, none) = (list_of(arguments.iter().copied()), pg_sys::InvalidOid);
    let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
    // SAFETY: the arguments are expressions.
    unsafe { pg_sys::makeFuncExpr(function, result, arguments, none, none, form) }.cast()
}

pub unsafe fn operator_call(operator: Oid, result: Oid, [a, b]: [*mut Node; 2]) -> *mut Node {
    let none = pg_sys::InvalidOid;
    // SAFETY: the operands are expressions.
    unsafe {
        // An index of `text[]` serves only calls under its column's collation.
        let collation = pg_sys::exprCollation(a);
        let node =
            pg_sys::make_opclause(operator, result, false, a.cast(), b.cast(), none, collation);
        pg_sys::set_opfuncid(node.cast());
        node.cast()
    }
}
