//! The `impl` blocks of `Model` and of its marker traits, which structs and enums share.

use proc_macro2::TokenStream;
use quote::quote;
use syn::Generics;

use crate::attributes::Container;

/// What differs between one type's `impl Model` and another's.
pub struct ModelImpl {
    /// The associated types and functions that lead to the views.
    pub view_items: TokenStream,
    /// The body of `__form`.
    pub form: TokenStream,
    /// The body of `__encode`.
    pub encode: TokenStream,
    /// The body of `__decode`.
    pub decode: TokenStream,
}

impl ModelImpl {
    pub fn expand(self, container: &Container, generics: &Generics) -> TokenStream {
        let Self { view_items, form, encode, decode } = self;
        let name = &container.ident;
        let (parameters, arguments, clause) = generics.split_for_impl();
        quote! {
            #[automatically_derived]
            #[allow(unused_variables)]
            impl #parameters ::pleach::Model for #name #arguments #clause {
                #view_items

                fn __form() -> ::pleach::__private::Form {
                    #form
                }
                fn __encode(&self) -> ::pleach::Result<::pleach::__private::Data> {
                    #encode
                }
                fn __decode(__data: &::pleach::__private::Data) -> ::std::option::Option<Self> {
                    #decode
                }
            }
        }
    }
}

/// The view items of a model that has no views, and is read as a plain value.
pub fn read_as_value() -> TokenStream {
    quote!(::pleach::__read_as_value!();)
}

/// An empty `impl` of the trait `marker`.
pub fn marker(container: &Container, generics: &Generics, marker: &TokenStream) -> TokenStream {
    let name = &container.ident;
    let (parameters, arguments, clause) = generics.split_for_impl();
    quote! {
        #[automatically_derived]
        impl #parameters #marker for #name #arguments #clause {}
    }
}
