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

/// The function and arguments of an operator or a call, if it has two.
pub unsafe fn binary_call(node: *mut Node) -> Option<(Oid, [*mut Node; 2])> {
    // SAFETY: the tag gives the node's type.
    unsafe {
        let (function, arguments) = match node.as_ref()?.type_ {
            NodeTag::T_OpExpr => ((*node.cast::<OpExpr>()).opfuncid, (*node.cast::<OpExpr>()).args),
            NodeTag::T_FuncExpr => {
                ((*node.cast::<FuncExpr>()).funcid, (*node.cast::<FuncExpr>()).args)
            }
            _ => return None,
        };
        Some((function, pair(arguments)?))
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

/// A `float8` or `float4` datum.
pub fn float(type_oid: Oid, datum: Datum) -> f64 {
    match type_oid {
        pg_sys::FLOAT4OID => f32::from_bits(datum.value() as u32).into(),
        _ => f64::from_bits(datum.value() as u64),
    }
}

pub unsafe fn call(function: Oid, result: Oid, arguments: &[*mut Node]) -> *mut Node {
    let (arguments, none) = (list_of(arguments.iter().copied()), pg_sys::InvalidOid);
    let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
    // SAFETY: the arguments are expressions.
    unsafe { pg_sys::makeFuncExpr(function, result, arguments, none, none, form) }.cast()
}
