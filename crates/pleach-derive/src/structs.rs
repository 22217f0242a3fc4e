//! `#[derive(Model)]` on a struct.

use darling::ast::{Fields, Style};
use proc_macro2::TokenStream;
use quote::quote;
use syn::{Generics, Index, LitStr};

use crate::attributes::{Container, Field, forbid};
use crate::record::{Record, model_check};
use crate::views::Views;

pub fn expand(container: &Container, fields: &Fields<Field>) -> darling::Result<TokenStream> {
    forbid(container.union_spans(), "a struct")?;
    let generics = container.bounded_generics()?;
    if fields.style == Style::Tuple && !fields.is_empty() {
        return tuple_struct(container, &fields.fields, &generics);
    }

    let record = Record::new(&fields.fields, container.rename_all.as_ref())?;
    let views = Views::new(container, None, &generics);
    let declarations = views.declare(views.accessors(&record, None));
    let view_items = views.model_items();
    let description = record.describe(
        container.name.as_ref(),
        container.ref_name.as_ref(),
        model_check(container.check.as_ref()),
        crate::behaviour::describe(&views, Some(container)),
    );
    let encode = record.encode(&quote!(Self), 0);
    let decode = record.decode(&quote!(Self));
    let model = implement(
        container,
        &generics,
        &view_items,
        [
            quote!(::pleach::__private::Form::Record(#description)),
            quote!(match self { #encode }),
            quote!(::std::option::Option::Some(#decode)),
        ],
    );
    let traits = [quote!(::pleach::Identified), quote!(::pleach::__private::IdentifiedStruct)];
    let identified = traits
        .iter()
        .filter(|_| record.id.is_some())
        .map(|name| marker(container, &generics, name));
    let flat = marker(container, &generics, &quote!(::pleach::__private::Flat));
    Ok(quote!(#declarations #model #flat #(#identified)*))
}

/// A type with a `Codec`, whatever is inside it.
pub fn coded(container: &Container) -> darling::Result<TokenStream> {
    forbid(
        naming_spans(container)
            .into_iter()
            .chain(container.union_spans())
            .chain(container.node_spans()),
        "a type with a codec",
    )?;
    let bodies = [
        quote!(::pleach::__private::coded_form::<Self>()),
        quote!(::pleach::__private::encode_coded(self)),
        quote!(::pleach::__private::decode_coded(__data).ok()),
    ];
    let mut generics = container.generics.clone();
    generics.make_where_clause().predicates.push(syn::parse_quote!(Self: ::pleach::Codec));
    Ok(implement(container, &generics, &quote!(::pleach::__read_as_value!();), bodies))
}

fn naming_spans(
    Container { name, ref_name, rename_all, .. }: &Container,
) -> [Option<proc_macro2::Span>; 3] {
    [
        name.as_ref().map(LitStr::span),
        ref_name.as_ref().map(LitStr::span),
        rename_all.as_ref().map(|case| case.span()),
    ]
}

fn tuple_struct(
    container: &Container,
    fields: &[Field],
    generics: &Generics,
) -> darling::Result<TokenStream> {
    let spans = naming_spans(container).into_iter().chain(container.node_spans());
    forbid(spans.chain(fields.iter().flat_map(Field::attribute_spans)), "a tuple struct")?;

    let types: Vec<_> = fields.iter().map(|field| &field.ty).collect();
    let (positions, members): (Vec<_>, Vec<_>) =
        (0..types.len()).map(|index| (index, Index::from(index))).unzip();
    let bodies = match types[..] {
        [inner] => [
            quote!(::pleach::__private::Form::Alias(::pleach::__private::Link::to::<#inner>())),
            quote!(<#inner as ::pleach::Model>::__encode(&self.0)),
            quote!(<#inner as ::pleach::Model>::__decode(__data).map(Self)),
        ],
        _ => [
            quote!(::pleach::__private::Form::Leaf(::pleach::__private::Leaf::Tuple(
                ::std::vec![#(::pleach::__private::Link::to::<#types>()),*]
            ))),
            quote!(::pleach::__private::encode_tuple([#(<#types as ::pleach::Model>::__encode(&self.#members)),*])),
            quote!(::std::option::Option::Some(Self(#(::pleach::__private::decode_tuple::<#types>(__data, #positions)?),*))),
        ],
    };
    Ok(implement(container, generics, &quote!(::pleach::__read_as_value!();), bodies))
}

/// The `Model` impl, from its view items and the bodies of its other three functions.
pub fn implement(
    container: &Container,
    generics: &Generics,
    view_items: &TokenStream,
    [form, encode, decode]: [TokenStream; 3],
) -> TokenStream {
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

pub fn marker(container: &Container, generics: &Generics, marker: &TokenStream) -> TokenStream {
    let name = &container.ident;
    let (parameters, arguments, clause) = generics.split_for_impl();
    quote! {
        #[automatically_derived]
        impl #parameters #marker for #name #arguments #clause {}
    }
}
