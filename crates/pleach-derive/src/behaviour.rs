//! A model's actions, hooks and form in JSON.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;

use crate::attributes::Container;
use crate::record::optional;
use crate::views::{ViewAndEdit, Views};

/// The run-time description of a model's behaviour. A variant has only actions, and passes no
/// `container`.
pub fn describe(views: &Views<'_>, container: Option<&Container>) -> TokenStream {
    let constructors = views.constructors(&quote!(__node));
    let hooks = container.map(|container| hook_fields(container, &constructors));
    let edit = &constructors.edit;
    let probe = views.probe();
    quote! {{
        #[allow(unused_imports)]
        use ::pleach::__private::NoActions as _;
        ::std::vec![::pleach::__private::Behaviour {
            actions: ::std::option::Option::Some((#probe.names(), |__node, __name, __arguments| #probe.run(#edit, __name, __arguments))),
            #hooks
            ..::std::default::Default::default()
        }]
    }}
}

/// The fields of `Behaviour` that hold the functions which the container's attributes name.
fn hook_fields(container: &Container, constructors: &ViewAndEdit) -> TokenStream {
    let ViewAndEdit { view, edit } = constructors;
    let created = optional(container.created.as_ref().map(|function| {
        let call = call(function, quote!(#edit, __origin));
        quote!(|__node, __origin| #call)
    }));
    let attached = optional(container.attached.as_ref().map(|function| {
        let call = call(function, quote!(#edit, __origin));
        quote!(|__node, __origin| ::pleach::__private::clean_up(#call))
    }));
    let detached = optional(container.detached.as_ref().map(|function| {
        let call = call(function, view.clone());
        quote!(|__node| #call)
    }));
    let child_attached = optional(container.child_attached.as_ref().map(|function| {
        let call = call(function, quote!(#edit, __child, __origin));
        quote!(|__node, __child, __origin| #call)
    }));
    let from_json = optional(container.from_json.as_ref());
    let to_json = optional(container.to_json.as_ref());
    quote! {
        created: #created,
        attached: #attached,
        detached: #detached,
        child_attached: #child_attached,
        from_json: #from_json,
        to_json: #to_json,
    }
}

/// A call of a user's function. It has the function's span, so that a type error points at the
/// attribute.
fn call(function: &syn::Path, arguments: TokenStream) -> TokenStream {
    quote_spanned!(function.span()=> #function(#arguments))
}
