//! The macros of Pleach. Use them through the `pleach` crate.

mod actions;
mod attributes;
mod behaviour;
mod computed;
mod enums;
mod model_impl;
mod record;
mod self_type;
mod structs;
mod views;

use darling::FromDeriveInput;
use darling::ast::Data;
use proc_macro::TokenStream;

/// Makes a struct or an enum a model.
///
/// For a struct `Todo` it also declares `TodoView`, with a getter for each field, and `TodoEdit`,
/// which has `set_…` methods too and derefs to the view. They have the visibility of their fields.
/// Put computed values on `TodoView`, and actions on `TodoEdit`, in ordinary `impl` blocks. Do not
/// give a view's method the name of one of `Node`'s, because on the edit type `Node`'s method would
/// hide it. Paths, patches and snapshots reach private fields too.
///
/// An enum without data is a plain value. For an enum `Shape` with data, `ShapeView::variant` gives
/// a `ShapeVariant` to match on, and `ShapeEdit::variant` a `ShapeVariantEdit`. A variant `Circle`
/// with named fields gets `ShapeCircleView` and `ShapeCircleEdit`.
///
/// A tuple struct is read and set whole. With one field it is stored, and merges, as that field.
/// With more it is one plain value, whatever is in it.
///
/// | On a struct or enum | |
/// | --- | --- |
/// | `name = "app/Todo"` | Stored as `$modelType`, as mobx-keystone does. Structs only. |
/// | `ref_name = "app/TodoRef"` | References to it are stored as mobx-keystone's are. Structs only. |
/// | `rename_all = "camelCase"` | For fields, or for variants. The names of the rules are serde's, but an acronym is one word. |
/// | `tag = "kind"` | The key that names the variant: `$type` by default. |
/// | `check = function` | Takes a reference to the view. |
/// | `views = Name` | The generated types are `NameView`, `NameEdit` and so on. |
/// | `bound = "T: Serialize"` | In place of `T: Model` on each type parameter. |
/// | `codec` | It is one plain value, stored by its `Codec`. |
/// | `from_json = function` | `fn(Json) -> Result<Json>`, called on JSON before it is read. |
/// | `to_json = function` | `fn(Json) -> Json`, called on JSON after it is written. |
/// | `untagged` | JSON has no tag, and is the first variant that its keys and their types fit. |
/// | `pick = function` | Like `untagged`, but `fn(&Json) -> Option<&'static str>` names the variant. |
/// | `created = function` | `fn(TodoEdit, Origin) -> Result<()>`, when the node is first in the tree. The origin is `Local`, and it may write, only if the node is new: not from a peer, a snapshot, `apply`, a patch or a move. |
/// | `attached = function` | Like `created`, but each time that the node enters the tree. What it returns is dropped when the node leaves. |
/// | `detached = function` | `fn(TodoView)`, each time that the node has left the tree. |
/// | `child_attached = function` | `fn(TodoEdit, AnyView, Origin) -> Result<()>`, when a model comes directly under it. |
///
/// | On a field | |
/// | --- | --- |
/// | `id` | An `Id`, `String` or integer that names the node. It has no setter. |
/// | `default`, `default = value` | Read while the document has nothing there that fits. A string is the value itself. |
/// | `rename = "key"` | The key that it is stored under. |
/// | `alias = "key"` | A former key that is still read. It can be repeated. |
/// | `convert = function` | Takes the field's former type, and returns `Option` of the present one. |
/// | `check = function` | Takes a reference to what the getter returns. |
/// | `drop_dangling` | The edit that removes a target also removes these references to it. |
/// | `marks(link = "none")` | Where a mark expands: `after` (the default), `before`, `both`, `none`. |
/// | `local` | Any `Clone + PartialEq + Send` value, kept like a signal. It is set on a view, with no edit. A plain value always has its default. |
/// | `flatten` | A struct whose fields are stored among these. With `id`, its id is this model's. |
/// | `map = "entries"`, `"by_id"` | In JSON the map is a list of `[key, value]`, or of values whose ids are the keys. |
/// | `meta(label = "Title")` | Anything of your own, which `Schema` gives back. |
///
/// A variant takes `rename`, `alias` and `rename_all`, and `literal = 2` for what stands for it in
/// JSON. A check returns `bool` or `Result<(), impl Display>`.
///
/// `from_json`, `to_json`, `untagged`, `pick`, `literal` and `map` change only JSON. Patches and
/// documents keep the usual layout.
#[proc_macro_derive(Model, attributes(model))]
pub fn derive_model(input: TokenStream) -> TokenStream {
    let mut input = syn::parse_macro_input!(input as syn::DeriveInput);
    self_type::replace_in_fields(&mut input);
    expand_model(&input).unwrap_or_else(darling::Error::write_errors).into()
}

fn expand_model(input: &syn::DeriveInput) -> darling::Result<proc_macro2::TokenStream> {
    let container = attributes::Container::from_derive_input(input)?;
    if container.codec.is_present() {
        return structs::expand_with_codec(&container);
    }
    match &container.data {
        Data::Struct(fields) => structs::expand(&container, fields),
        Data::Enum(variants) => enums::expand(&container, variants),
    }
}

/// Caches a method of a view, as a computed value of that node.
///
/// There is one value for each node and set of arguments. It is kept while some computed value or
/// effect reads it, and freed after that. The method takes `self` or `&self`. Arguments must be
/// `Clone + Eq + Hash + Send + 'static`, and the result `Clone + PartialEq + Send + 'static`.
#[proc_macro_attribute]
pub fn computed(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let method = syn::parse_macro_input!(item as syn::ImplItemFn);
    computed::expand(arguments.into(), method).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Makes each method of an edit type's `impl` block a named action. A type has one such block.
///
/// An action is all or nothing, like an edit inside another. Middleware sees it, and it can be
/// logged, sent and run again. It takes `self` and returns `pleach::Result`. Its arguments and its
/// result are models, or `&str`, slices and references of those, or `()`. They travel as JSON, so a
/// `Text` travels without its marks.
#[proc_macro_attribute]
pub fn actions(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let block = syn::parse_macro_input!(item as syn::ItemImpl);
    actions::expand(arguments.into(), block).unwrap_or_else(syn::Error::into_compile_error).into()
}
