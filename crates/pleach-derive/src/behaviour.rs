//! A model's actions, hooks and form in JSON.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::Path;
use syn::spanned::Spanned;

use crate::attributes::Container;
use crate::record::optional;
use crate::views::Views;

/// With no `container`, it is for a variant, which has only actions.
pub fn describe(views: &Views<'_>, container: Option<&Container>) -> TokenStream {
    let [view, edit] = views.constructors(&quote!(__node));
    let probe = views.probe();
    let hooks = container.map(|container| {
        let call = |function: &Path, arguments: TokenStream| quote_spanned!(function.span()=> #function(#arguments));
        let hook = |function: &Option<Path>, make: &dyn Fn(&Path) -> TokenStream| optional(function.as_ref().map(make));
        let created = hook(&container.created, &|function| {
            let call = call(function, quote!(#edit, __origin));
            quote!(|__node, __origin| #call)
        });
        let attached = hook(&container.attached, &|function| {
            let call = call(function, quote!(#edit, __origin));
            quote!(|__node, __origin| ::pleach::__private::clean_up(#call))
        });
        let detached = hook(&container.detached, &|function| {
            let call = call(function, view.clone());
            quote!(|__node| #call)
        });
        let child_attached = hook(&container.child_attached, &|function| {
            let call = call(function, quote!(#edit, __child, __origin));
            quote!(|__node, __child, __origin| #call)
        });
        let from_json = optional(container.from_json.as_ref());
        let to_json = optional(container.to_json.as_ref());
        quote!(created: #created, attached: #attached, detached: #detached, child_attached: #child_attached, from_json: #from_json, to_json: #to_json,)
    });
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
